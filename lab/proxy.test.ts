import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { kadweb as command } from '../apps/server/test/harness.ts'
import { startCoturn, startNginx, startService } from './harness/deployment.ts'
import { internet } from './harness/network.ts'
import { chromiumPeer, chromiumTab, joinNetwork, nodePeer, transportTo } from './harness/peers.ts'

// More than twice nginx's proxy_read_timeout.
const IDLE_MS = 135_000

async function setUp(edit?: (site: string) => string) {
  const net = await internet()
  const host = await net.host()
  const [nginx, server] = [await startNginx(host, edit), await startService(host)]
  return { net, host, nginx, server, address: `wss://${host.ip}/dht`, page: `https://${host.ip}/dht` }
}

test("idle links stay up under nginx's default timeouts", async () => {
  const { net, nginx, server, address } = await setUp()
  const peers = [
    await chromiumPeer(await net.host(), 'https://app.example', nginx.chromiumArgs),
    nodePeer(await net.host(), nginx.env),
  ]
  for (const peer of peers) {
    await peer(async (bootstrap) => {
      globalThis.dht = await kadweb.createDht({ bootstrap, client: true, transports: [kadweb.websocket()] })
      globalThis.lost = 0
      dht.on('unlink', () => lost++)
    }, address)
  }
  await sleep(IDLE_MS)
  for (const peer of peers) {
    expect(await peer(() => lost)).toBe(0)
    expect(await transportTo(peer, server.ready.id)).toBe('websocket')
  }
  await peers[0](() => dht.put('key', 'value'))
  expect(await peers[1](async () => (await dht.get('key'))?.text())).toBe('value')
})

test.for(['ordinary', 'symmetric'])('the documented deployment links tabs behind %s NATs', async (nat) => {
  const { net, host, nginx, address } = await setUp()
  if (nat === 'symmetric') await startCoturn(host)
  const tab = async () => chromiumPeer(await net.behindNat(nat), 'https://app.example', nginx.chromiumArgs)
  const [alice, bob] = [await tab(), await tab()]
  await joinNetwork(alice, address)
  const bobId = await joinNetwork(bob, `${address}/`)
  await expect.poll(() => transportTo(alice, bobId), { timeout: 60_000 }).toBe('webrtc')
})

test('the demo loads under the prefix and joins its own server; the metrics stay private', async () => {
  const { net, host, nginx, page } = await setUp()
  const tab = await chromiumTab(await net.host(), nginx.chromiumArgs)
  const problems: string[] = []
  tab.on('console', (message) => message.type() === 'error' && problems.push(message.text()))
  await tab.goto(page)
  const health = async () =>
    (await tab.evaluate("fetch('healthz').then((response) => response.json())")).links
  await expect.poll(health).toBeGreaterThan(0)
  expect(problems).toEqual([])

  const status = (url: string) => nodePeer(host, nginx.env)(async (url) => (await fetch(url)).status, url)
  for (const path of ['/metrics', '/metrics?x', '//metrics', '/%6detrics', '/dht/metrics']) {
    expect(await status(page + path), path).toBeGreaterThanOrEqual(403)
  }
  expect(await status('http://127.0.0.1:4160/metrics')).toBe(200)
})

test('a classroom behind one NAT gets in, and one address cannot take every place', async () => {
  const { net, nginx, address } = await setUp()
  const joinMany = async (count: number) =>
    nodePeer(await net.behindNat('ordinary'), nginx.env)(
      async ([bootstrap, count]) => {
        const join = () => kadweb.createDht({ bootstrap, client: true, transports: [kadweb.websocket()] })
        const results = await Promise.allSettled(Array.from({ length: count }, join))
        return results.flatMap((result) => result.reason?.message ?? [])
      },
      [address, count],
    )
  expect(await joinMany(260)).toEqual(Array(4).fill(expect.stringContaining('too many connections')))
  expect(await joinMany(120)).toEqual([])
})

test('a proxy that drops the Upgrade header, and a dead server behind one, are named', async () => {
  const { host, nginx, server, address } = await setUp((site) => site.replace(/.*Upgrade.*/, ''))
  const ping = async () => (await command(['ping', address], { under: host.under, env: nginx.env })).stderr
  expect(await ping()).toContain('a proxy does not pass on the Upgrade header')
  await server.stop()
  expect(await ping()).toContain('down behind its proxy')
})
