// One network of six browser profiles and two Node peers. The tests follow it through its life, in order.
import { createDht, websocket } from 'kadweb'
import { afterAll, expect, test } from 'vitest'
import {
  joinIn,
  launchChromium,
  nodePeer,
  openTab,
  pageErrors,
  servePage,
  startServer,
} from './harness/index.ts'

// Too few links for everyone to have one to everyone else.
const MAX_LINKS = 5

const browser = await launchChromium()
const site = await servePage({ from: 'build' })
let server = await startServer()
const options = { bootstrap: server.address, maxLinks: MAX_LINKS }
let tabs = []
const dhts = []
const peers = () => [...tabs, ...dhts.map(nodePeer)]

afterAll(async () => {
  await Promise.all(dhts.map((dht) => dht.close()))
  await Promise.all([browser.close(), site.close(), server.stop()])
})

async function everyoneReadsEveryone(round) {
  for (const { id, put } of peers()) await put(`${round} ${id}`, `from ${id}`)
  const ids = peers().map(({ id }) => id)
  for (const { get } of peers()) {
    expect(await Promise.all(ids.map((id) => get(`${round} ${id}`)))).toEqual(ids.map((id) => `from ${id}`))
  }
}

test('six tabs and two Node peers join through one server, and link over WebRTC', async () => {
  for (let count = 0; count < 6; count++) tabs.push(await joinIn(await openTab(browser, site.url), options))
  for (let count = 0; count < 2; count++) dhts.push(await createDht(options))
  const isTab = (id) => tabs.some((tab) => tab.id === id)
  for (const peer of peers()) {
    await expect.poll(async () => (await peer.linked('webrtc')).some(isTab)).toBe(true)
    await expect.poll(() => peer.run((dht) => dht.stats().serving)).toBe(true)
  }
})

test('a value put anywhere is read everywhere', () => everyoneReadsEveryone('with the server'))

test('64 KiB cross both transports, and one byte more is refused', async () => {
  const value = 'abcdefg'.repeat(10_000).slice(0, 65_536)
  // It stores nothing and has no WebRTC, so its copy can only have come over a WebSocket.
  const visitor = await createDht({ bootstrap: server.address, client: true, transports: [websocket()] })
  await tabs[0].put('large', value)
  for (const peer of [...peers(), nodePeer(visitor)]) expect(await peer.get('large')).toBe(value)
  await visitor.close()
  for (const peer of [tabs[0], nodePeer(dhts[0])]) {
    const code = await peer.run((dht) =>
      dht.put('larger', new Uint8Array(65_537)).catch((error) => error.code),
    )
    expect(code).toBe('VALUE_TOO_LARGE')
  }
})

test('with the server killed, WebRTC alone carries puts and gets', async () => {
  await server.stop('SIGKILL')
  for (const peer of peers()) await expect.poll(() => peer.linked('websocket')).toEqual([])
  await everyoneReadsEveryone('without the server')
  const value = 'hijklmn'.repeat(10_000).slice(0, 65_536)
  await dhts[0].put('large over WebRTC', value)
  for (const peer of peers()) expect(await peer.get('large over WebRTC')).toBe(value)
})

test('two tabs without a link open one, signalled by other peers, and a channel over it', async () => {
  const pairs = []
  for (const tab of tabs) {
    const linked = await tab.linked()
    pairs.push(
      ...tabs.filter((other) => other !== tab && !linked.includes(other.id)).map((other) => [tab, other]),
    )
  }
  expect(pairs).not.toEqual([])
  const [caller, callee] = pairs[0]
  await callee.run((dht) => {
    dht.on('channel', async (channel) => {
      for await (const message of channel) await channel.send(message.reverse())
    })
  })
  const echo = await caller.run(async (dht, id) => {
    globalThis.channel = await dht.connect(id)
    const sent = new Uint8Array(1_000_000).map((_, at) => at % 251)
    await channel.send(sent)
    const { value } = await channel[Symbol.asyncIterator]().next()
    return { peer: channel.peer, isReversed: value.reverse().join() === sent.join() }
  }, callee.id)
  expect(echo).toEqual({ peer: callee.id, isReversed: true })
  await expect.poll(() => caller.linked('webrtc')).toContain(callee.id)
  await expect.poll(() => caller.run(() => channel.direct)).toBe(true)
  await caller.run(() => channel.close())
})

test("one tab watches another's writes and its delete", async () => {
  const [writer, watcher] = tabs
  await writer.put('score', 'one')
  await watcher.run((dht) => {
    globalThis.seen = []
    void (async () => {
      for await (const entry of dht.watch('score')) {
        seen.push(entry.deleted ? 'deleted' : entry.text())
        if (entry.deleted) break
      }
    })()
  })
  const seenSoFar = () => watcher.run(() => seen)
  await expect.poll(seenSoFar).toEqual(['one'])
  await writer.put('score', 'two')
  await expect.poll(seenSoFar).toEqual(['one', 'two'])
  await writer.run((dht) => dht.delete('score'))
  await expect.poll(seenSoFar).toEqual(['one', 'two', 'deleted'])
})

test("a value outlives its writer's tab", async () => {
  const writer = tabs.pop()
  await writer.put('farewell', 'still here')
  expect(pageErrors(writer.page)).toEqual([])
  await writer.page.close()
  for (const peer of peers()) expect(await peer.get('farewell')).toBe('still here')
})

test('after every tab reloads against a new, empty server, the value comes back from IndexedDB', async () => {
  await Promise.all(dhts.splice(0).map((dht) => dht.close()))
  // No node runs between the reloads and the joins, so nothing survives in memory.
  await Promise.all(tabs.map(({ page }) => page.reload()))
  server = await startServer({ port: server.port })
  const ids = tabs.map(({ id }) => id)
  tabs = await Promise.all(tabs.map(({ page }) => joinIn(page, options)))
  expect(tabs.map(({ id }) => id)).toEqual(ids)

  const newcomer = await joinIn(await openTab(browser, site.url), options)
  for (const tab of [...tabs, newcomer]) await expect.poll(() => tab.get('farewell')).toBe('still here')
  expect(tabs.flatMap(({ page }) => pageErrors(page))).toEqual([])
})
