import { createCipheriv, createDecipheriv, createSecretKey, getCiphers } from 'node:crypto'
import type { Cipher } from '@kadweb/core'
import { nobleCipher, nonceFor } from './noble-cipher.ts'

const TAG_BYTES = 16
const OPTIONS = { authTagLength: TAG_BYTES }
/** Setting up OpenSSL for one frame takes as long as JavaScript needs to encrypt about this much. */
const NATIVE_FROM_BYTES = 1200

let isNative: boolean | undefined

export function nodeCipher(key: Uint8Array): Cipher {
  const small = nobleCipher(key)
  // Bun and Electron are built on BoringSSL, which does not offer it by this interface.
  isNative ??= getCiphers().includes('chacha20-poly1305')
  if (!isNative) return small
  const secret = createSecretKey(key)
  return {
    seal(counter, plain) {
      if (plain.length < NATIVE_FROM_BYTES) return small.seal(counter, plain)
      const cipher = createCipheriv('chacha20-poly1305', secret, nonceFor(counter), OPTIONS)
      const sealed = Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()])
      return new Uint8Array(sealed.buffer, sealed.byteOffset, sealed.length)
    },
    open(counter, sealed) {
      const length = sealed.length - TAG_BYTES
      if (length < NATIVE_FROM_BYTES) return small.open(counter, sealed)
      const decipher = createDecipheriv('chacha20-poly1305', secret, nonceFor(counter), OPTIONS)
      decipher.setAuthTag(sealed.subarray(length))
      const plain = decipher.update(sealed.subarray(0, length))
      try {
        decipher.final()
      } catch {
        return undefined
      }
      return new Uint8Array(plain.buffer, plain.byteOffset, length)
    },
  }
}
