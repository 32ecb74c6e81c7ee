export const MAX_FRAME_BYTES = 256 * 1024
