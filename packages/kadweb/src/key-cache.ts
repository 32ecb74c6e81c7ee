/** Keys per generation. Two generations are kept. */
const GENERATION_SIZE = 2048

/** The y coordinates of Ed25519's points of small order, with their non-canonical spellings. */
const SMALL_ORDER =
  /^(0[01]0{61}0|e[cde]f{60}7f|26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05|c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a)$/

/**
 * For a public key, or the point that a signature starts with. Anyone can sign for such a key, no honest
 * signature has such a point, and platforms differ on accepting either, so all of ours refuse.
 */
export function hasSmallOrder(bytes: Uint8Array): boolean {
  // A shortcut for nearly every signature, by the second bytes that those points have.
  if (![0x00, 0xff, 0xe8, 0x17].includes(bytes[1] ?? 0)) return false
  const digits = Array.from(bytes.subarray(0, 32), (byte, at) =>
    (at === 31 ? byte & 127 : byte).toString(16).padStart(2, '0'),
  )
  return SMALL_ORDER.test(digits.join(''))
}

/** Remembers recently imported Ed25519 public keys. Gives `undefined` for bytes that are no usable key. */
export function cachedKeyImport<Key>(
  importKey: (publicKey: Uint8Array) => Key,
): (publicKey: Uint8Array) => Key | undefined {
  let young = new Map<string, Key>()
  let old = new Map<string, Key>()
  return (publicKey) => {
    if (publicKey.length !== 32) return undefined
    const name: string = Reflect.apply(String.fromCharCode, undefined, publicKey)
    let key = young.get(name)
    if (key) return key
    key = old.get(name) ?? (hasSmallOrder(publicKey) ? undefined : importKey(publicKey))
    if (!key) return undefined
    if (young.size >= GENERATION_SIZE) {
      old = young
      young = new Map()
    }
    young.set(name, key)
    return key
  }
}
