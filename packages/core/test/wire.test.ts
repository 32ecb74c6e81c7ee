import { Random } from '@kadweb/sim'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { bytes, decode, encode, flag, list, text, uint } from '../src/wire/codec.ts'
import { arbitraryValue, DECODERS, mutated } from './decoders.ts'
import { SEEDED } from './support.ts'

describe.each(DECODERS)('%s', (_, codec) => {
  test('reads back what it wrote', () => {
    const random = new Random(1)
    for (let run = 0; run < 20; run++) {
      const written = encode(codec, arbitraryValue(codec, random)).slice()
      expect(Buffer.compare(encode(codec, decode(codec, written)), written)).toBe(0)
    }
  })

  test('never throws, whatever it is given', () => {
    const random = new Random(2)
    const valid = encode(codec, arbitraryValue(codec, random)).slice()
    for (let run = 0; run < 200; run++) expect(() => decode(codec, mutated(valid, random))).not.toThrow()
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 200 }), (noise) => void decode(codec, noise)),
      SEEDED,
    )
  })
})

test('numbers survive up to 2^53, in one encoding only', () => {
  fc.assert(
    fc.property(fc.maxSafeNat(), (value) => decode(uint(), encode(uint(), value)) === value),
    SEEDED,
  )
  expect(decode(uint(), Uint8Array.of(0x81, 0x00))).toBeUndefined()
  expect(decode(uint(), Uint8Array.of(...Array(8).fill(0xff), 0x01))).toBeUndefined()
})

test('a length beyond its limit or beyond the input is malformed, as is anything left over', () => {
  expect(decode(bytes(2), Uint8Array.of(3, 1, 2, 3))).toBeUndefined()
  expect(decode(bytes(9), Uint8Array.of(3, 1, 2))).toBeUndefined()
  expect(decode(list(flag, 1), Uint8Array.of(2, 0, 0))).toBeUndefined()
  expect(decode(flag, Uint8Array.of(1, 0))).toBeUndefined()
})

test('text that is not UTF-8 is malformed', () => {
  expect(decode(text(4), Uint8Array.of(2, 0xc3, 0xa9))).toBe('é')
  expect(decode(text(4), Uint8Array.of(2, 0xff, 0xff))).toBeUndefined()
})
