import { afterAll, expect, test } from 'vitest'
import {
  joinIn,
  LAN_HOST,
  launchChromium,
  openTab,
  pageErrors,
  servePage,
  startServer,
} from './harness/index.ts'

const WORKER = `
import { kadweb } from './entry.js'
const dht = await kadweb.createDht({ bootstrap: new URL(location).searchParams.get('bootstrap') })
await dht.put('from the worker', 'hello')
postMessage({
  read: (await dht.get('from a tab')).text(),
  transports: dht.links().map((link) => link.transport),
  publicKey: dht.publicKey,
})`

const browser = await launchChromium()
const server = await startServer({ host: LAN_HOST })
const secure = await servePage({ from: 'build', files: { '/worker.js': WORKER } })
const plain = await servePage({ from: 'build', host: LAN_HOST })
const options = { bootstrap: server.address }
const ordinary = await joinIn(await openTab(browser, secure.url), options)
await ordinary.put('from a tab', 'hi')
afterAll(() => Promise.all([browser.close(), server.stop(), secure.close(), plain.close()]))

test('a page on plain http, without WebCrypto, is a full node beside a secure one', async () => {
  const tab = await joinIn(await openTab(browser, plain.url), options)
  expect(await tab.run(() => [isSecureContext, !!crypto.subtle])).toEqual([false, false])
  await expect.poll(() => tab.linked('webrtc')).toContain(ordinary.id)
  await expect.poll(() => tab.run((dht) => dht.stats().serving)).toBe(true)
  await tab.put('from plain http', 'hello')
  expect([await tab.get('from a tab'), await ordinary.get('from plain http')]).toEqual(['hi', 'hello'])
  expect([await tab.run(() => warnings), pageErrors(tab.page)]).toEqual([[], []])
})

test('a page without WebRTC reads, writes and opens channels through the server', async () => {
  const page = await openTab(browser, secure.url)
  await page.evaluate(() => delete globalThis.RTCPeerConnection)
  const tab = await joinIn(page, options)
  await tab.put('without WebRTC', 'hello')
  expect([await tab.get('from a tab'), await ordinary.get('without WebRTC')]).toEqual(['hi', 'hello'])

  await ordinary.run((dht) => void dht.on('channel', (channel) => channel.send('welcome')))
  const greeting = await tab.run(async (dht, id) => {
    for await (const message of await dht.connect(id)) return new TextDecoder().decode(message)
  }, ordinary.id)
  expect(greeting).toBe('welcome')
  expect([await tab.linked('webrtc'), pageErrors(page)]).toEqual([[], []])
})

test("a Web Worker reads and writes through the server, with its site's writer key", async () => {
  const report = await ordinary.run(
    (_, bootstrap) =>
      new Promise((resolve) => {
        const worker = new Worker(`/worker.js?bootstrap=${bootstrap}`, { type: 'module' })
        worker.onmessage = ({ data }) => resolve(data)
        worker.onerror = ({ message }) => resolve(message)
      }),
    server.address,
  )
  expect(report).toEqual({ read: 'hi', transports: ['websocket'], publicKey: ordinary.publicKey })
  expect(await ordinary.get('from the worker')).toBe('hello')
})
