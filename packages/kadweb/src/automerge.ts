export * from '@kadweb/automerge'
