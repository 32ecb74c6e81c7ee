// The bounds of a document. docs/yjs.md explains them.
const KIB = 1024

export const MAX_NAME_BYTES = 200
/** Providers of one document on one node. */
export const MAX_SEATS = 32
export const MAX_CURSOR_BYTES = 64 * KIB
/** A larger update travels through the space alone, so that nobody downloads or stores it twice. */
export const MAX_LIVE_BYTES = 256 * KIB

/** Leaves room in an entry for the chunk's header. */
export const CHUNK_BYTES = 64 * KIB - 32
/** Pieces below this size are merged with each other. */
export const SMALL_BYTES = 16 * KIB
