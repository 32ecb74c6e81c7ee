import { ed25519, x25519 } from '@noble/curves/ed25519.js'
import type { Curves } from './curves.ts'

/** For pages without WebCrypto. About fifteen times slower, and loaded only there. */
export const nobleCurves: Curves = {
  async signer(seed) {
    return { publicKey: ed25519.getPublicKey(seed), sign: async (message) => ed25519.sign(message, seed) }
  },
  async verify(publicKey, message, signature) {
    try {
      return ed25519.verify(signature, message, publicKey, { zip215: false })
    } catch {
      return false
    }
  },
  async keyExchange() {
    const { secretKey, publicKey } = x25519.keygen()
    return { publicKey, agree: async (peerKey) => x25519.getSharedSecret(secretKey, peerKey) }
  },
}
