import type { BrowserContext } from 'playwright-core'
import { afterAll, afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import {
  joinIn,
  LAN_HOST,
  launchChromium,
  openTab,
  pageErrors,
  servePage,
  startServer,
} from './harness/index.ts'

const browser = await launchChromium()
afterAll(() => browser.close())

const distinct = (tabs, field) => new Set(tabs.map((tab) => tab[field])).size
const storesIn = ({ page }) =>
  page.evaluate(async () =>
    (await indexedDB.databases()).map(({ name }) => name).filter((name) => /\/\d+$/.test(name)),
  )

describe.each([
  ['with Web Locks', '127.0.0.1'],
  ['on plain http', LAN_HOST],
])('tabs of one profile, %s', async (_, host) => {
  const site = await servePage({ from: 'build', host })
  afterAll(() => site.close())
  let profile: BrowserContext
  beforeEach(async () => {
    profile = await browser.newContext()
  })
  afterEach(async () => {
    expect(profile.pages().flatMap(pageErrors)).toEqual([])
    await profile.close()
  })
  const newTab = async (options?) => joinIn(await openTab(profile, site.url), options)

  test('started at one instant are distinct nodes with one writer key, and keep their ids on reload', async () => {
    const pages = await Promise.all([1, 2, 3, 4].map(() => openTab(profile, site.url)))
    const tabs = await Promise.all(pages.map((page) => joinIn(page)))
    expect([distinct(tabs, 'id'), distinct(tabs, 'publicKey')]).toEqual([4, 1])
    for (const { put, id } of tabs) await put(`note of ${id}`, id)

    // With a lower store free, only the tab's own memory leads back to the right one.
    await tabs.shift().page.close()
    for (const { page, id } of tabs.reverse()) {
      await page.reload()
      const again = await joinIn(page)
      expect([again.id, await again.get(`note of ${id}`)]).toEqual([id, id])
    }
  })

  test('renew what any of them wrote, once only one is open', async () => {
    const tabs = [await newTab(), await newTab()]
    await tabs[1].run((dht) => dht.put('second', 'saved', { ttlMs: 2000, republish: true }))
    for (const { page } of tabs) await page.close()
    const only = await newTab()
    const expiry = () => only.run((dht) => dht.held().find(({ key }) => key === 'second')?.expiresAt)
    expect(await only.get('second')).toBe('saved')
    const firstExpiry = await expiry()
    await expect.poll(expiry).toBeGreaterThan(firstExpiry + 2000)
  })

  test('all drop their records when one of them clears', async () => {
    const tabs = [await newTab(), await newTab()]
    const held = () => Promise.all(tabs.map((tab) => tab.run((dht) => dht.held().length)))
    await tabs[0].put('draft', 'mine')
    await expect.poll(held).toEqual([1, 1])
    await tabs[0].run((dht) => dht.clear())
    await expect.poll(held).toEqual([0, 0])
  })

  test("reuse closed tabs' stores", async () => {
    const staying = await newTab()
    const ids = new Set()
    for (let round = 0; round < 3; round++) {
      const passing = await newTab()
      ids.add(passing.id)
      await passing.page.close()
    }
    expect(ids.size).toBe(1)
    expect(await storesIn(staying)).toEqual(['kadweb/0', 'kadweb/1'])
  })

  test("never take a frozen tab's store, even with a copy of its session", async () => {
    const original = await newTab()
    const session = await original.page.evaluate(() => ({ ...sessionStorage }))
    const devtools = await profile.newCDPSession(original.page)
    await devtools.send('Page.setWebLifecycleState', { state: 'frozen' })
    const page = await openTab(profile, site.url)
    await page.evaluate((session) => void Object.assign(sessionStorage, session), session)
    const tabs = [original, await joinIn(page), await newTab()]
    expect(distinct(tabs, 'id')).toBe(3)
  })

  test('may run several nodes each, and free a store on close()', async () => {
    const page = await openTab(profile, site.url)
    const [first, second, again] = await page.evaluate(async () => {
      const nodes = await Promise.all([kadweb.createDht(), kadweb.createDht()])
      await nodes[1].close()
      return [...nodes, await kadweb.createDht()].map((dht) => dht.id)
    })
    expect(second).not.toBe(first)
    expect(again).toBe(second)
  })
})

test('a closing tab ends its WebRTC links, so that peers need not wait for them to time out', async () => {
  const [site, server, profile] = await Promise.all([
    servePage({ from: 'build' }),
    startServer(),
    browser.newContext(),
  ])
  onTestFinished(() => Promise.all([site.close(), server.stop(), profile.close()]))
  const newTab = async () => joinIn(await openTab(profile, site.url), { bootstrap: server.address })
  const [staying, leaving] = [await newTab(), await newTab()]
  await expect.poll(() => staying.linked('webrtc')).toEqual([leaving.id])
  await leaving.page.close()
  // A silent link lasts at least 10 s.
  await expect.poll(() => staying.linked('webrtc'), { timeout: 9000 }).toEqual([])
})
