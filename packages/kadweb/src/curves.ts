import type { Crypto } from '@kadweb/core'

/** The public-key half of {@link Crypto}. */
export type Curves = Pick<Crypto, 'signer' | 'verify' | 'keyExchange'>

const PKCS8_HEADER = [48, 46, 2, 1, 0, 48, 5, 6, 3, 43, 101, 112, 4, 34, 4, 32]

/** Wraps an Ed25519 seed as RFC 8410 says, the only form in which platforms import a bare seed. */
export function pkcs8Of(seed: Uint8Array): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(...PKCS8_HEADER, ...seed)
}
