import { createCipheriv } from 'node:crypto'
import { ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js'
import { describe, expect, test } from 'vitest'
import { browserRandomBytes, cryptoWith } from '../src/browser-platform.ts'
import { cachedKeyImport } from '../src/key-cache.ts'
import { nobleCurves } from '../src/noble-curves.ts'
import { nodeCrypto, nodeRandomBytes } from '../src/node-platform.ts'
import { webCurves } from '../src/web-curves.ts'
import { cryptoAnswers, EXPECTED_ANSWERS } from './crypto-checks.ts'

const implementations = {
  node: nodeCrypto,
  WebCrypto: cryptoWith(await webCurves()),
  noble: cryptoWith(nobleCurves),
}

describe.each(Object.entries(implementations))('%s crypto', (_, crypto) => {
  test('gives the published answers and refuses malformed keys', async () => {
    expect(await cryptoAnswers(crypto)).toEqual(EXPECTED_ANSWERS)
  })

  test('agrees on a secret with every other implementation', async () => {
    for (const other of Object.values(implementations)) {
      const [ours, theirs] = [await crypto.keyExchange(), await other.keyExchange()]
      expect(await ours.agree(theirs.publicKey)).toEqual(await theirs.agree(ours.publicKey))
    }
  })

  test.each([0, 1, 1199, 1200, 1201, 61_440])(
    'seals %i bytes as OpenSSL does, and notices changes',
    (length) => {
      const key = nodeRandomBytes(32)
      // At an odd offset, as a field inside a frame is.
      const plain = nodeRandomBytes(length + 1).subarray(1)
      const cipher = crypto.cipher(key)
      for (const counter of [0, 258, 2 ** 32 - 1, 2 ** 32, Number.MAX_SAFE_INTEGER]) {
        const nonce = Buffer.alloc(12)
        nonce.writeBigUInt64LE(BigInt(counter), 4)
        const reference = createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 })
        const sealed = cipher.seal(counter, plain)
        const expected = Buffer.concat([reference.update(plain), reference.final(), reference.getAuthTag()])
        expect(expected.equals(sealed)).toBe(true)
        expect(Buffer.compare(cipher.open(counter, sealed), plain)).toBe(0)
        expect(cipher.open(counter - 1, sealed)).toBeUndefined()
        expect(cipher.open(counter, sealed.subarray(0, 15))).toBeUndefined()
        sealed[0] ^= 1
        expect(cipher.open(counter, sealed)).toBeUndefined()
      }
    },
  )
})

test.each([nodeRandomBytes, browserRandomBytes])(
  'random bytes never repeat or share memory',
  (randomBytes) => {
    const draws = Array.from({ length: 1000 }, () => randomBytes(20))
    expect(new Set(draws.map(String)).size).toBe(1000)
    expect(draws.every((bytes) => bytes.buffer.byteLength === 20)).toBe(true)
    expect(new Set(randomBytes(100_000).subarray(90_000)).size).toBe(256)
  },
)

describe('the key cache', () => {
  test('keeps keys in use and forgets the rest', () => {
    const imported = []
    const keyFor = cachedKeyImport((key) => imported.push(key))
    const [busy, idle] = [nodeRandomBytes(32), nodeRandomBytes(32)]
    keyFor(idle)
    for (let count = 0; count < 5000; count++) {
      keyFor(busy)
      keyFor(nodeRandomBytes(32))
    }
    keyFor(idle)
    expect(imported.filter((key) => key === busy)).toHaveLength(1)
    expect(imported.filter((key) => key === idle)).toHaveLength(2)
  })

  test('refuses every point of small order', () => {
    const keyFor = cachedKeyImport(() => 'imported')
    for (const point of ED25519_TORSION_SUBGROUP) expect(keyFor(Buffer.from(point, 'hex'))).toBeUndefined()
  })
})

test('a burst of signatures, most of which go to the thread pool, is judged one by one', async () => {
  const signer = await nodeCrypto.signer(new Uint8Array(32).fill(7))
  const messages = Array.from({ length: 40 }, (_, index) => Uint8Array.of(index))
  const signatures = await Promise.all(messages.map((message) => signer.sign(message)))
  const given = signatures.map(
    (right, index) => [right, signatures.at(index - 1), right.subarray(1)][index % 3],
  )
  const verdicts = messages.map((message, index) =>
    nodeCrypto.verify(signer.publicKey, message, given[index]),
  )
  expect(await Promise.all(verdicts)).toEqual(messages.map((_, index) => index % 3 === 0))
})
