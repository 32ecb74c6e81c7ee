const POOL_BYTES = 4096

/** One call to the system's generator costs as much as a hundred copies, so bytes are drawn in bulk. */
export function pooledRandomBytes(
  fill: (bytes: Uint8Array<ArrayBuffer>) => void,
): (length: number) => Uint8Array {
  let pool = new Uint8Array(0)
  let used = 0
  return (length) => {
    if (used + length > pool.length) {
      pool = new Uint8Array(Math.max(POOL_BYTES, length))
      // getRandomValues takes at most 64 KiB.
      for (let at = 0; at < pool.length; at += POOL_BYTES) fill(pool.subarray(at, at + POOL_BYTES))
      used = 0
    }
    used += length
    return pool.slice(used - length, used)
  }
}
