export type * from './api.ts'
export { fetchFile } from './fetch.ts'
export { searchFiles } from './search.ts'
export { shareFile, stopSharing } from './share.ts'
