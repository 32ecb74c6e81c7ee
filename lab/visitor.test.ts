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
  const host = await addHost(5e6)
  const tab = await chromiumPeer(host)
  const rows = {}
  let idle = { sent: 0, received: 0 }
  /** Without what the tab would have sent anyway. */
  async function cost(name: string, divisor: number, work: () => Promise<unknown>) {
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
  const calls = (name: string, call: (index: number) => Promise<unknown>) =>
    cost(name, CALLS, async () => {
      for (let index = 0; index < CALLS; index++) await call(index)
      await sleep(2000)
    })
  const put = (peer, key: string, size: number) =>
    peer(async ({ key, size }) => void (await dht.put(key, crypto.getRandomValues(new Uint8Array(size)))), {
      key,
      size,
    })

  await cost('the first 10 s', 1, () => Promise.all([joinNetwork(tab, address), sleep(10_000)]))
  await sleep(30_000)
  idle = await cost('idle, a second', 60, () => sleep(60_000))
  for (const size of [512, 60_000]) {
    await calls(`its put of ${size} B`, (index) => put(tab, `own ${size} ${index}`, size))
    await calls(`another's put of ${size} B`, (index) => put(peers[index], `${size} ${index}`, size))
    await tab(() => dht.clear())
    // Until the blocks that it has passed on have left its cache.
    if (size > 512) await sleep(65_000)
    await calls(`its get of ${size} B`, async (index) => {
      expect(await tab(async (key) => (await dht.get(key))?.value.length, `${size} ${index}`)).toBe(size)
    })
  }
  const visible = idle
  idle = { sent: 0, received: 0 }
  await tab(() => void Object.defineProperty(document, 'hidden', { value: true }))
  await sleep(90_000)
  const hidden = await cost('hidden, a second', 60, () => sleep(60_000))
  console.table(rows)
  expect(hidden.sent).toBeLessThan(visible.sent * 0.75)
  expect(rows['its put of 60000 B'].sent).toBeLessThan(2 * 60_000)
  expect(rows['its get of 60000 B'].received).toBeLessThan(2 * 60_000)
})
