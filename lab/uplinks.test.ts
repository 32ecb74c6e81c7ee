// Real WebRTC peers behind uplinks that the kernel shapes, and the simulator given the same work.
import { setTimeout as sleep } from 'node:timers/promises'
import { percentile, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { RATES, wireBytes } from './harness/hosts.ts'
import { nodePeer } from './harness/peers.ts'
import { PEERS, shapedSite } from './harness/site.ts'

const SIZE = 60_000
const LARGE_CALLS = 12
/** Idle traffic comes in bursts, each as large as a dozen small calls. */
const SMALL_CALLS = 240
/** Clients, which hold nothing and so have to ask. They take turns, as a get's cost depends on the reader's few links. */
const READERS = 8
const readerOf = (call: number): number => PEERS + (call % READERS)

interface Site {
  /** Resolves to how long the calls took, made all at once. */
  put(peer: number, keys: string[], size: number): Promise<number>
  get(peer: number, key: string): Promise<number>
  wait(ms: number): Promise<unknown>
  now(): number
  wireBytes(): number
}

async function realSite(): Promise<Site> {
  const { address, hosts, peers, addHost } = await shapedSite()
  for (let index = PEERS; index < PEERS + READERS; index++) {
    peers.push(nodePeer(await addHost(RATES[0])))
    await peers[index](async (bootstrap) => {
      globalThis.dht = await kadweb.createDht({ bootstrap, client: true })
    }, address)
  }
  return {
    put: (peer, keys, size) =>
      peers[peer](
        async ({ keys, size }) => {
          const start = performance.now()
          await Promise.all(keys.map((key) => dht.put(key, crypto.getRandomValues(new Uint8Array(size)))))
          return performance.now() - start
        },
        { keys, size },
      ),
    get: (peer, key) =>
      peers[peer](async (key) => {
        const start = performance.now()
        if (!(await dht.get(key))) throw new Error(`${key} was not found`)
        return performance.now() - start
      }, key),
    wait: sleep,
    now: () => performance.now(),
    wireBytes: () => hosts.reduce((sum, host) => sum + wireBytes(host).sent, 0),
  }
}

async function simulatedSite(): Promise<Site> {
  const world = new World({ uplinks: RATES, roundTripMs: 2 })
  await world.addServer()
  const nodes = await world.addNodes(PEERS + READERS, (index) =>
    index < PEERS ? {} : { client: true, uplinkBitsPerSecond: RATES[0] },
  )
  const timed = async (work: Promise<unknown>): Promise<number> => {
    const startMs = world.nowMs
    expect(await world.run(work)).toBeDefined()
    return world.nowMs - startMs
  }
  return {
    put: (peer, keys, size) =>
      timed(Promise.all(keys.map((key) => nodes[peer].dht.put(key, world.random.bytes(size))))),
    get: (peer, key) => timed(nodes[peer].dht.get(key)),
    wait: (ms) => world.advance(ms),
    now: () => world.nowMs,
    wireBytes: () => world.network.traffic.wireBytesSent,
  }
}

async function measure(site: Site) {
  await site.wait(30_000)
  const idleFrom = site.wireBytes()
  await site.wait(30_000)
  const idlePerMs = (site.wireBytes() - idleFrom) / 30_000
  const series = async (calls: number, pauseMs: number, call: (index: number) => Promise<number>) => {
    const [from, since, times] = [site.wireBytes(), site.now(), []]
    for (let index = 0; index < calls; index++) {
      times.push(await call(index))
      await site.wait(pauseMs)
    }
    const bytes = (site.wireBytes() - from - idlePerMs * (site.now() - since)) / calls
    return { bytes, p50: percentile(times, 50) }
  }
  const smallPuts = await series(SMALL_CALLS, 50, (index) => site.put(index % PEERS, [`small ${index}`], 512))
  const smallGets = await series(SMALL_CALLS, 50, (index) => site.get(readerOf(index), `small ${index}`))
  const puts = await series(LARGE_CALLS, 4000, (index) => site.put(index, [`large ${index}`], SIZE))
  const gets = await series(LARGE_CALLS, 1000, (index) => site.get(readerOf(index), `large ${index}`))
  const album = Array.from({ length: 20 }, (_, index) => `album ${index}`)
  return {
    'idle, B/s a peer': (idlePerMs * 1000) / (PEERS + READERS),
    'put of 512 B, bytes': smallPuts.bytes,
    'get of 512 B, bytes': smallGets.bytes,
    'put of 60 KB, copies': puts.bytes / SIZE,
    'put of 60 KB, p50 ms': puts.p50,
    'get of 60 KB, copies': gets.bytes / SIZE,
    '20 such puts at 1 Mbit/s, ms': await site.put(0, album, SIZE),
  }
}

test('on shaped uplinks no call fails, a value is not sent twice, and the simulator says the same', async () => {
  const simulated = await measure(await simulatedSite())
  const real = await measure(await realSite())
  const rows = Object.entries(real).map(([name, value]) => ({
    name,
    real: Number(value.toPrecision(3)),
    simulated: Number(simulated[name].toPrecision(3)),
    ratio: Number((simulated[name] / value).toFixed(2)),
  }))
  console.table(rows)
  expect(real['put of 60 KB, copies']).toBeLessThanOrEqual(30)
  expect(real['get of 60 KB, copies']).toBeLessThanOrEqual(3)
  // Times depend on the machine, so they are only shown.
  expect(rows.filter(({ name, ratio }) => !name.endsWith('ms') && Math.abs(ratio - 1) > 1 / 3)).toEqual([])
})
