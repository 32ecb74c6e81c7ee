import type { Cipher } from '@kadweb/core'
import { chacha20poly1305 } from '@noble/ciphers/chacha.js'

const nonce = new Uint8Array(12)

/** Valid until the next call. */
export function nonceFor(counter: number): Uint8Array {
  const high = counter / 2 ** 32
  for (let at = 0; at < 4; at++) {
    nonce[4 + at] = counter >>> (8 * at)
    nonce[8 + at] = high >>> (8 * at)
  }
  return nonce
}

export function nobleCipher(key: Uint8Array): Cipher {
  return {
    seal: (counter, plain) => chacha20poly1305(key, nonceFor(counter)).encrypt(plain),
    open(counter, sealed) {
      try {
        return chacha20poly1305(key, nonceFor(counter)).decrypt(sealed)
      } catch {
        return undefined
      }
    },
  }
}
