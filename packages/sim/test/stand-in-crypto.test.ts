import { expect, test } from 'vitest'
import { Random } from '../src/random.ts'
import { standInCrypto } from '../src/stand-in-crypto.ts'

const random = new Random(1)
const crypto = standInCrypto(random)

function* withOneBitFlipped(bytes) {
  for (let bit = 0; bit < 8 * bytes.length; bit++) {
    yield bytes.map((byte, index) => (index === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte))
  }
}

test('hashes of similar inputs are distinct, and uniform in every byte', () => {
  const count = 51_200
  const hashes = Array.from({ length: count }, (_, index) => crypto.hash(Buffer.from(`key-${index}`)))
  expect(new Set(hashes.map((hash) => Buffer.from(hash).toString('hex', 0, 8))).size).toBe(count)
  for (let position = 0; position < 32; position++) {
    const seen = new Array(256).fill(0)
    for (const hash of hashes) seen[hash[position]]++
    const chiSquared = seen.reduce((sum, times) => sum + (times - 200) ** 2 / 200, 0)
    // 255 degrees of freedom: four standard deviations either way.
    expect(Math.abs(chiSquared - 255)).toBeLessThan(90)
  }
})

test('a signature fails with any bit of the key, message or signature changed', async () => {
  const { publicKey, sign } = await crypto.signer(random.bytes(32))
  const message = random.bytes(43)
  const parts = [publicKey, message, await sign(message)]
  expect(parts.map((part) => part.length)).toEqual([32, 43, 64])
  expect(await crypto.verify(...parts)).toBe(true)
  for (const [index, part] of parts.entries()) {
    for (const altered of [...withOneBitFlipped(part), part.subarray(1), Uint8Array.of(...part, 0)]) {
      expect(await crypto.verify(...parts.with(index, altered))).toBe(false)
    }
  }
})

test('both ends agree on a key, whose cipher refuses altered and replayed frames', async () => {
  const [a, b, c] = await Promise.all([1, 2, 3].map(() => crypto.keyExchange()))
  const key = await a.agree(b.publicKey)
  expect(await b.agree(a.publicKey)).toEqual(key)
  const plain = random.bytes(21)
  const sealed = crypto.cipher(key).seal(7, plain)
  expect(sealed).toHaveLength(21 + 16)
  expect(crypto.cipher(key).open(7, sealed)).toEqual(plain)
  expect(crypto.cipher(key).open(8, sealed)).toBeUndefined()
  expect(crypto.cipher(await c.agree(a.publicKey)).open(7, sealed)).toBeUndefined()
  for (const altered of withOneBitFlipped(sealed)) expect(crypto.cipher(key).open(7, altered)).toBeUndefined()
})
