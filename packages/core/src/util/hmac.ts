import { allocate } from './bytes.ts'

const BLOCK_BYTES = 64

/** RFC 2104 over the platform's SHA-256, for a key of at most one block. */
export function hmac(
  sha256: { hash(data: Uint8Array): Uint8Array },
  key: Uint8Array,
  message: Uint8Array,
): Uint8Array {
  const keyed = (pad: number, data: Uint8Array): Uint8Array => {
    const input = allocate(BLOCK_BYTES + data.length)
    for (let at = 0; at < BLOCK_BYTES; at++) input[at] = (key[at] ?? 0) ^ pad
    input.set(data, BLOCK_BYTES)
    const digest = sha256.hash(input)
    // Slabs are shared with other messages.
    input.fill(0, 0, BLOCK_BYTES)
    return digest
  }
  return keyed(0x5c, keyed(0x36, message))
}

/** Takes as long wherever the two differ. */
export function isSameTag(a: Uint8Array, b: Uint8Array): boolean {
  return a.reduce((bits, byte, at) => bits | (byte ^ (b[at] ?? 0)), a.length ^ b.length) === 0
}
