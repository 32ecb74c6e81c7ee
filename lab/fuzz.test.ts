import { Random } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { decode, encode } from '../packages/core/src/wire/codec.ts'
import { arbitraryValue, DECODERS, mutated } from '../packages/core/test/decoders.ts'
import { fuzzNode } from '../packages/core/test/fuzz.ts'

const SEED = Number(process.env.KADWEB_FUZZ_SEED ?? 2)

test.each(DECODERS)('%s takes 20,000 mangled inputs, and can write whatever it accepts', (_, codec) => {
  const random = new Random(SEED)
  for (let sample = 0; sample < 200; sample++) {
    const valid = encode(codec, arbitraryValue(codec, random)).slice(0, 600)
    for (let run = 0; run < 100; run++) {
      const value = decode(codec, mutated(valid, random))
      if (value !== undefined) expect(encode(codec, value).length).toBeGreaterThan(0)
    }
  }
})

test('a live network takes 100,000 random messages in bounded memory', async () => {
  const before = process.memoryUsage().rss
  expect(await fuzzNode(new Random(SEED), 100_000)).toEqual([])
  expect(process.memoryUsage().rss - before).toBeLessThan(400e6)
})
