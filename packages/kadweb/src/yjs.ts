export * from '@kadweb/yjs'
