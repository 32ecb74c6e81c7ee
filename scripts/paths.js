import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))

/** The absolute form of a path given from the repository's root. */
export const inRoot = (path) => root + path
