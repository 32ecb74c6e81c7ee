export * as kadweb from 'kadweb'
export * as files from 'kadweb/files'

/** The same bytes in any tab, with no two pieces alike. */
export function patterned(size: number, seed = 1): Uint8Array {
  const words = new Uint32Array(Math.ceil(size / 4))
  for (let at = 0, state = seed; at < words.length; at++) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    words[at] = state
  }
  return new Uint8Array(words.buffer, 0, size)
}

/** Compares byte for byte, with no help from the hashes under test. */
export async function isPatterned(blob: Blob, size: number, seed = 1): Promise<boolean> {
  const [actual, expected] = [new Uint8Array(await blob.arrayBuffer()), patterned(size, seed)]
  for (let at = 0; at < size; at++) if (actual[at] !== expected[at]) return false
  return actual.length === size
}
