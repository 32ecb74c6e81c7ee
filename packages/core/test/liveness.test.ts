import { SECOND, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { Liveness } from '../src/links/liveness.ts'
import { inner, network } from './support.ts'

/** The estimate for a link with a round trip of 100 ms, whose peer is played by the test. */
async function estimate() {
  const world = new World()
  const { scheduler } = inner(await world.addServer()).local
  const sent = { pings: 0, retries: 0 }
  const liveness = new Liveness(scheduler, { isQueued: () => false, sendPing: () => sent.pings++ }, 100)
  return { world, liveness, sent, send: () => liveness.expect(0, () => sent.retries++) }
}

test('a peer that owes a sign of life is silent after its round trip, lost a second later, and back with any frame', async () => {
  const { world, liveness, sent, send } = await estimate()
  send()
  send()
  await world.advance(150)
  expect([liveness.verdict, sent]).toEqual(['prompt', { pings: 0, retries: 0 }])
  await world.advance(100)
  expect([liveness.verdict, sent]).toEqual(['silent', { pings: 1, retries: 2 }])
  await world.advance(SECOND)
  expect(liveness.verdict).toBe('lost')
  liveness.heard()
  expect(liveness.verdict).toBe('prompt')
  expect(liveness.roundTrip.timeoutMs).toBeGreaterThan(SECOND)
})

test('one that is heard in time is not tried again', async () => {
  const { world, liveness, sent, send } = await estimate()
  send()
  await world.advance(100)
  liveness.heard()
  await world.advance(5 * SECOND)
  expect([liveness.verdict, sent]).toEqual(['prompt', { pings: 0, retries: 0 }])
})

test.for([
  ['says nothing', false, 'lost', 10],
  ['talks and sends no pong', true, 'slow', 20],
])('one that %s is given up after a second ping', async ([, talks, verdict, seconds]) => {
  const { world, liveness, sent } = await estimate()
  liveness.ping()
  let waited = 0
  for (; liveness.keepAlive(false); waited++) {
    await world.advance(SECOND)
    if (talks) liveness.heard()
  }
  expect(liveness.verdict).toBe(verdict)
  expect(sent.pings).toBeGreaterThan(1)
  expect(waited).toBeGreaterThanOrEqual(seconds)
  expect(waited).toBeLessThan(seconds + 4)
})

test('a frozen peer is given its grace once, and not by each read of a missing key', async () => {
  const { world, nodes, run } = await network(5, {}, { uplinks: [], roundTripMs: 2 })
  await world.advance(60 * SECOND)
  const miss = async (key) => {
    const startedAt = world.nowMs
    expect(await run(nodes[0].dht.get(key))).toBeUndefined()
    return world.nowMs - startedAt
  }
  await miss('warm')
  nodes[4].host.freeze()
  expect(await miss('first')).toBeGreaterThanOrEqual(400)
  for (const key of ['second', 'third', 'fourth']) expect(await miss(key)).toBeLessThan(100)
})
