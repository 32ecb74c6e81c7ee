// How a file is cut up. Blocks are numbered through the whole file.

export const BLOCK_BYTES = 16 * 1024
export const BLOCKS_PER_PIECE = 16
export const PIECE_BYTES = BLOCK_BYTES * BLOCKS_PER_PIECE
/** Keeps the piece hashes, 8 MiB, within one channel message. */
export const MAX_FILE_BYTES = 64 * 2 ** 30
export const MAX_PIECES = MAX_FILE_BYTES / PIECE_BYTES

/** Consecutive blocks. Those of a request lie in one piece. */
export interface Run {
  block: number
  count: number
}

export function pieceCount(size: number): number {
  return Math.ceil(size / PIECE_BYTES)
}

export function pieceLength(size: number, piece: number): number {
  return Math.min(PIECE_BYTES, size - piece * PIECE_BYTES)
}

export function pieceOf(block: number): number {
  return Math.floor(block / BLOCKS_PER_PIECE)
}

export function runLength(size: number, { block, count }: Run): number {
  return Math.min(count * BLOCK_BYTES, size - block * BLOCK_BYTES)
}

export function isValidRun(size: number, { block, count }: Run): boolean {
  const last = block + count - 1
  return count > 0 && pieceOf(block) === pieceOf(last) && last * BLOCK_BYTES < size
}
