// What one Chromium tab sends and receives, counted at its network interface.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { wireBytes } from './harness/hosts.ts'
import { chromiumPeer, joinNetwork } from './harness/peers.ts'
import { shapedSite } from './harness/site.ts'

const CALLS = 20

test('a visitor pays little, and less while its tab is hidden', async () => {
  const { address, peers, addHost } = await shapedSite()
  await sleep(20_000)
  const open = async () => {
    const host = await addHost(5e6)
    return { host, tab: await chromiumPeer(host), idle: { sent: 0, received: 0 } }
  }
  const visitor = await open()
  const { tab } = visitor
  const rows = {}
  /** Without what the tab would have sent anyway. */
  async function cost(name: string, divisor: number, work: () => Promise<unknown>, who = visitor) {
    const { host, tab, idle } = who
    const [before, startedAt] = [wireBytes(host), performance.now()]
    await work()
    const [after, seconds] = [wireBytes(host), (performance.now() - startedAt) / 1000]
    const bytes = (way) => Math.round((after[way] - before[way] - idle[way] * seconds) / divisor)
    rows[name] = {
      sent: bytes('sent'),
      received: bytes('received'),
      links: await tab(() => dht.links().length),
    }
    return rows[name]
  }
  function calls(name: string, call: (index: number) => Promise<unknown>, who = visitor) {
    const callAll = async () => {
      for (let index = 0; index < CALLS; index++) await call(index)
      await sleep(2000)
    }
    return cost(name, CALLS, callAll, who)
  }
  const put = (peer, key: string, size: number) =>
    peer(async ({ key, size }) => void (await dht.put(key, crypto.getRandomValues(new Uint8Array(size)))), {
      key,
      size,
    })

  await cost('the first 10 s', 1, () => Promise.all([joinNetwork(tab, address), sleep(10_000)]))
  await sleep(30_000)
  visitor.idle = await cost('idle, a second', 60, () => sleep(60_000))
  for (const size of [512, 60_000]) {
    await calls(`its put of ${size} B`, (index) => put(tab, `own ${size} ${index}`, size))
    await calls(`another's put of ${size} B`, (index) => put(peers[index], `${size} ${index}`, size))
  }
  // In a network this small a tab that serves is a replica of most keys, and would fetch nothing.
  const client = await open()
  await joinNetwork(client.tab, address, { client: true })
  await sleep(10_000)
  client.idle = await cost('an idle client, a second', 20, () => sleep(20_000), client)
  for (const size of [512, 60_000]) {
    const get = (index) => client.tab(async (key) => (await dht.get(key))?.value.length, `${size} ${index}`)
    await calls(`a client's get of ${size} B`, async (index) => expect(await get(index)).toBe(size), client)
  }
  await client.tab(() => dht.close())
  const visible = visitor.idle
  visitor.idle = { sent: 0, received: 0 }
  await tab(() => void Object.defineProperty(document, 'hidden', { value: true }))
  await sleep(90_000)
  const hidden = await cost('hidden, a second', 60, () => sleep(60_000))
  console.table(rows)
  expect(hidden.sent).toBeLessThan(visible.sent * 0.75)
  expect(rows['its put of 60000 B'].sent).toBeLessThan(2 * 60_000)
  expect(rows["a client's get of 60000 B"].received).toBeGreaterThan(60_000)
  expect(rows["a client's get of 60000 B"].received).toBeLessThan(2 * 60_000)
})
