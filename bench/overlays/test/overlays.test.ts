import { MINUTE, mean, SILENT, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { chord } from '../chord.ts'
import { measure, OVERLAYS } from '../compare.ts'

const TIMEOUT_MS = 120_000
const run = (id, nodes) =>
  measure(OVERLAYS[id], nodes, { seed: 1, samples: 60, minutes: 1, progress: SILENT })

async function chordHops(size) {
  const world = new World()
  const overlay = await chord(world)
  const nodes = []
  while (nodes.length < size) nodes.push(await world.run(overlay.join()))
  await world.advance(4 * MINUTE)
  const ids = nodes.map(({ id }) => id).sort((a, b) => a - b)
  const lookups = Array.from({ length: 500 }, async () => {
    const key = world.random.word() >>> 0
    const { node, hops } = await world.random.pick(nodes).lookUp(key, () => {})
    expect(node.id).toBe(ids.find((id) => id >= key) ?? ids[0])
    return hops
  })
  return mean(await world.run(Promise.all(lookups)))
}

test(
  "Chord finds each key's successor in about ½ log₂ n hops",
  async () => {
    const [small, large] = [await chordHops(32), await chordHops(512)]
    expect(Math.abs(small - 2.5)).toBeLessThan(0.75)
    expect(Math.abs(large - 4.5)).toBeLessThan(0.75)
    expect(Math.abs(large - small - 2)).toBeLessThan(0.4)
  },
  TIMEOUT_MS,
)

test(
  'Chord keeps its keys under churn',
  async () => {
    const { steady, churn, hubDead } = await run('chord', 150)
    expect([steady, churn, hubDead].map(({ foundPercent }) => foundPercent)).toEqual([100, 100, 100])
  },
  TIMEOUT_MS,
)

test(
  'a flood grows in proportion to n, and reaches everything',
  async () => {
    const [small, large] = [await run('flood', 100), await run('flood', 400)]
    const growth = large.steady.messagesPerLookup / small.steady.messagesPerLookup
    expect(Math.abs(growth - 4)).toBeLessThan(0.6)
    expect([large.steady.foundPercent, large.hubDead.foundPercent]).toEqual([100, 100])
  },
  TIMEOUT_MS,
)

test.for(['ring', 'walk'])(
  '%s trades time for messages, most of all for popular items',
  { timeout: TIMEOUT_MS },
  async (id) => {
    const [flood, frugal] = [await run('flood', 400), await run(id, 400)]
    expect(frugal.steady.foundPercent).toBe(100)
    expect(frugal.steady.p50Ms).toBeGreaterThan(1.5 * flood.steady.p50Ms)
    expect(frugal.steady.messagesPerLookup).toBeLessThan(flood.steady.messagesPerLookup)
    expect(frugal.popular.messagesPerLookup).toBeLessThan(flood.popular.messagesPerLookup / 4)
  },
)

test(
  "FastTrack floods its super-peers alone, and loses a dead one's leaves for a while",
  async () => {
    const { steady, hubDead, meanState, mostState } = await run('fasttrack', 400)
    expect(steady.foundPercent).toBe(100)
    expect(steady.messagesPerLookup).toBeLessThan(400 / 10)
    expect(mostState).toBeGreaterThan(20 * meanState)
    expect(hubDead.foundPercent).toBeGreaterThan(60)
    expect(hubDead.foundPercent).toBeLessThan(100)
  },
  TIMEOUT_MS,
)

test(
  'Napster answers in one round trip, and not at all without its server',
  async () => {
    const { steady, churn, hubDead } = await run('napster', 400)
    expect(steady).toMatchObject({ foundPercent: 100, messagesPerLookup: 2, busiestPerLookup: 1 })
    expect([churn.foundPercent, hubDead.foundPercent]).toEqual([100, 0])
  },
  TIMEOUT_MS,
)
