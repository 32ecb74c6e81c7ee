// The reconciliation itself, between two collections in memory and through the real codec.
import { Random } from '@kadweb/sim'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { nodeCrypto } from '../../kadweb/src/node-platform.ts'
import { MAX_PAYLOAD_BYTES } from '../src/contract/limits.ts'
import { answerAll, pageFor } from '../src/sync/answer.ts'
import { indexOf } from '../src/sync/collection.ts'
import { Page } from '../src/sync/ranges.ts'
import { Reconciliation } from '../src/sync/reconciliation.ts'
import { decode, encode } from '../src/wire/codec.ts'
import { immutableRecord, sizeOf } from '../src/wire/record.ts'
import { answer as answerCodec, bigintOf, FIRST, LAST, question as questionCodec } from '../src/wire/sync.ts'
import { arbitraryValue, mutated } from './decoders.ts'
import { SEEDED } from './support.ts'

const KEY = 'k'.repeat(20)

/** An unsigned record will do here. Its expiry stands for its version. */
function entry(version, serial, bytes = 100) {
  const value = new Uint8Array(bytes + 4)
  new DataView(value.buffer).setUint32(0, serial)
  return entryOf(immutableRecord(version, value))
}

function entryOf(record) {
  const id = bigintOf(nodeCrypto.hash(record.value.subarray(0, 4)))
  return { version: record.expiresAt, id, bytes: sizeOf(record), record }
}

function collection(entries) {
  const byId = new Map(entries.map((each) => [each.id, each]))
  let index = null
  return {
    ids: () => new Set(byId.keys()),
    withIndex(work) {
      index ??= indexOf([...byId.values()])
      return work(index)
    },
    read: (some) => some.map(({ record }) => record),
    async take(record) {
      const taken = entryOf(record)
      if (byId.has(taken.id)) return 'stale'
      byId.set(taken.id, taken)
      index = null
      return 'stored'
    },
  }
}

async function answerTo(theirs, question) {
  const [answered] = await answerAll(nodeCrypto, [theirs], [question], pageFor([question]))
  return { ...answered, standing: 'synced' }
}

async function sync(ours, theirs, terms = { gives: true }, reply = answerTo) {
  const reconciliation = new Reconciliation(nodeCrypto, KEY, ours, terms)
  const cost = { bytes: 0, roundTrips: 0 }
  const sent = (codec, value) => {
    const bytes = encode(codec, value)
    expect(bytes.length).toBeLessThan(MAX_PAYLOAD_BYTES - 4096)
    cost.bytes += bytes.length
    return decode(codec, bytes)
  }
  while (!reconciliation.isOver) {
    const question = await reconciliation.next(new Page())
    if (!question) continue
    cost.roundTrips++
    const answer = sent(answerCodec, await reply(theirs, sent(questionCodec, question)))
    if (!(await reconciliation.absorb(question, answer))) reconciliation.noteIdle(question)
  }
  return { ...cost, hasFailed: reconciliation.hasFailed, mayLack: reconciliation.mayLack }
}

const series = (count, from = 0) =>
  Array.from({ length: count }, (_, at) => entry(1e12 + from + at, from + at))

test('any two collections end up as their union, whatever their sizes, ties and overlap', async () => {
  const shape = fc.record({
    seed: fc.nat(),
    count: fc.nat(1500),
    versions: fc.constantFrom(1, 7, 1e9),
    ours: fc.nat(10),
    theirs: fc.nat(10),
  })
  await fc.assert(
    fc.asyncProperty(shape, async ({ seed, count, versions, ...shares }) => {
      const random = new Random(seed)
      const all = Array.from({ length: count }, (_, at) =>
        entry(random.below(versions), at, random.chance(0.01) ? 60_000 : 10),
      )
      const [ours, theirs] = [shares.ours, shares.theirs].map((share) =>
        collection(all.filter(() => random.below(10) < share)),
      )
      const union = new Set([...ours.ids(), ...theirs.ids()])
      expect((await sync(ours, theirs)).hasFailed).toBe(false)
      for (const each of [ours, theirs]) expect(each.ids().size).toBe(union.size)
    }),
    { ...SEEDED, numRuns: 40 },
  )
})

test('one that defers gives all, fetches nothing, and learns whether there is something to fetch', async () => {
  const shape = fc.record({ seed: fc.nat(), shared: fc.nat(600), ours: fc.nat(40), theirs: fc.nat(2) })
  await fc.assert(
    fc.asyncProperty(shape, async ({ seed, ...counts }) => {
      const random = new Random(seed)
      let serial = 0
      const some = (length) => Array.from({ length }, () => entry(random.below(1000), serial++))
      const shared = some(counts.shared)
      const [ours, theirs] = [counts.ours, counts.theirs].map((count) =>
        collection([...shared, ...some(count)]),
      )
      expect(await sync(ours, theirs, { gives: true, defers: true })).toMatchObject({
        hasFailed: false,
        mayLack: counts.theirs > 0,
      })
      expect([ours.ids().size, theirs.ids().size]).toEqual([counts.shared + counts.ours, serial])
    }),
    { ...SEEDED, numRuns: 60 },
  )
})

test('its cost follows the difference: 10 of 100,000 records cost under 50 KB', async () => {
  const all = series(100_000)
  const without = (offset) => collection(all.filter((_, at) => at % 20_000 !== offset))
  const [ours, theirs] = [without(3_333), without(14_444)]
  const { bytes } = await sync(ours, theirs)
  expect([ours.ids().size, theirs.ids().size]).toEqual([100_000, 100_000])
  expect(bytes).toBeLessThan(50_000)
  expect(await sync(ours, theirs)).toMatchObject({ roundTrips: 1 })
})

test('an empty side, and one that lacks only the latest, get it all in the first reply', async () => {
  for (const ours of [collection([]), collection(series(150))]) {
    expect((await sync(ours, collection(series(200)))).roundTrips).toBe(1)
    expect(ours.ids().size).toBe(200)
  }
})

test('it gives nothing, or fetches nothing, if told so, and nothing below its floor', async () => {
  const pair = () => [collection(series(300)), collection(series(300, 200))]
  const sizes = async (terms, floor = 0) => {
    const [ours, theirs] = pair()
    await sync(Object.assign(ours, { floor }), theirs, terms)
    return [ours.ids().size, theirs.ids().size]
  }
  expect(await sizes({ gives: false })).toEqual([500, 300])
  expect(await sizes({ gives: true, limit: 0 })).toEqual([300, 500])
  expect(await sizes({ gives: true }, 1e12 + 450)).toEqual([350, 500])
})

test('no answers, however wrong, keep it going or make it throw', async () => {
  const random = new Random(1)
  const endless = (_, { summed, listed }) => ({
    standing: 'synced',
    summed: [...summed, ...listed].map(({ from, to }) => ({ from, to, fingerprint: random.bytes(16) })),
    lacks: [],
    records: [],
  })
  const outside = () => ({ ...endless(0, { summed: [{ from: LAST, to: FIRST }], listed: [] }) })
  for (const reply of [endless, outside]) {
    const { hasFailed, roundTrips } = await sync(collection(series(500)), undefined, undefined, reply)
    expect([hasFailed, roundTrips < 70]).toEqual([true, true])
  }
  const theirs = collection(series(600, 100))
  const mangled = async (_, question) => {
    const answer = await answerTo(theirs, question)
    return {
      ...(decode(answerCodec, mutated(encode(answerCodec, { ...answer, records: [] }), random)) ?? answer),
    }
  }
  for (let run = 0; run < 30; run++)
    expect((await sync(collection(series(500)), theirs, undefined, mangled)).roundTrips).toBeLessThan(200)
})

test('no question, however wrong, throws or draws more than one message holds', async () => {
  const random = new Random(2)
  const theirs = collection(Array.from({ length: 3000 }, (_, at) => entry(at % 3, at, at % 50 ? 10 : 60_000)))
  const everything = { from: FIRST, to: LAST }
  const greedy = {
    keyId: KEY,
    summed: Array(64).fill({ ...everything, fingerprint: new Uint8Array(16) }),
    listed: Array(64).fill({ ...everything, marks: series(32) }),
    limit: 256,
    floor: 0,
    records: [],
  }
  const questions = [
    greedy,
    ...Array.from({ length: 200 }, () => ({ ...arbitraryValue(questionCodec, random), records: [] })),
  ]
  for (const question of questions.filter((each) => pageFor([each])))
    expect(encode(answerCodec, await answerTo(theirs, question)).length).toBeLessThan(
      MAX_PAYLOAD_BYTES - 4096,
    )
  expect(pageFor([greedy, greedy])).toBeUndefined()
})
