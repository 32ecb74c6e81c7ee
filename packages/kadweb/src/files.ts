export * from '@kadweb/files'
