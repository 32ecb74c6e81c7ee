import { setTimeout as pause } from 'node:timers/promises'
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest'
import {
  joinIn,
  LAN_HOST,
  launchChromium,
  openTab,
  pageErrors,
  servePage,
  startServer,
} from '../../e2e/harness/index.ts'
import { unpluggableChromium } from './unpluggable.ts'

/** Long enough for every peer to give the sleeper up. */
const LONG_MS = 50_000
const SHORT_MS = 3000
const RECOVERY_MS = 5000
/** A peer silent for less than this may only be busy, so a read waits for it before saying "not found". */
const BUSY_GRACE_MS = 400

/** Headless Chromium never hides a page, so this imitates what hiding does once `isThrottled` is set. */
function makeTimersThrottleable() {
  const { setTimeout: set, clearTimeout: clear } = globalThis
  const due = new Map()
  setInterval(() => {
    for (const [id, callback] of [...due]) if (due.delete(id)) callback()
  }, 60_000)
  globalThis.setTimeout = (callback, delayMs, ...values) => {
    const fire = () => callback(...values)
    const id = set(() => (globalThis.isThrottled ? due.set(id, fire) : fire()), delayMs)
    return id
  }
  globalThis.clearTimeout = (id) => {
    due.delete(id)
    clear(id)
  }
}

let tabs = []
let newTab = async (_browser?) => {}

beforeEach(async () => {
  const [browser, server] = await Promise.all([launchChromium(), startServer({ host: LAN_HOST })])
  const site = await servePage({ from: 'build', host: LAN_HOST })
  const secure = await servePage({ from: 'build' })
  newTab = async (other) => {
    const page = await (other ? openTab(other, site.url) : openTab(browser, secure.url))
    await page.evaluate(makeTimersThrottleable)
    const tab = await joinIn(page, { bootstrap: server.address })
    await expect.poll(async () => (await tab.linked('webrtc')).length).toBe(tabs.length)
    tabs.push(tab)
    return tab
  }
  tabs = []
  while (tabs.length < 5) await newTab()
  return () => Promise.all([browser.close(), server.stop(), site.close(), secure.close()])
})
afterEach(() => expect(tabs.flatMap(({ page }) => pageErrors(page))).toEqual([]))

/** The slowest of a put, a get and a get of a missing key, several times over. */
const slowestOperation = (tab, round, times = 10) =>
  tab.run(
    async (dht, [round, times]) => {
      let slowestMs = 0
      for (let count = 0; count < times; count++) {
        const key = `${round} ${count}`
        for (const operation of [
          () => dht.put(key, 'value'),
          () => dht.get(key),
          () => dht.get(`no ${key}`),
        ]) {
          const start = performance.now()
          await operation()
          slowestMs = Math.max(slowestMs, performance.now() - start)
        }
      }
      return { slowestMs, hedgeMs: dht.stats().hedgeDelayMs }
    },
    [round, times],
  )

async function expectRecovery(sleeper, wake, label) {
  await tabs[0].put('news', label)
  await wake()
  const start = performance.now()
  await expect.poll(() => sleeper.get('news'), { interval: 100 }).toBe(label)
  await expect.poll(() => sleeper.put('reply', label), { interval: 100 }).toBeDefined()
  const tookMs = performance.now() - start
  console.log(`${label}: working after ${Math.round(tookMs)} ms`)
  expect(await tabs[0].get('reply')).toBe(label)
  expect.soft(tookMs).toBeLessThan(RECOVERY_MS)
  await expect.poll(async () => (await sleeper.linked('webrtc')).length).toBe(tabs.length - 1)
}

async function freeze({ page }) {
  const devtools = await page.context().newCDPSession(page)
  await devtools.send('Debugger.enable')
  const paused = new Promise((resolve) => devtools.once('Debugger.paused', resolve))
  await page.evaluate('void setTimeout(() => { debugger })')
  await paused
  return () => devtools.detach()
}

test('a frozen tab delays one miss by its grace period, and after that no operation beyond a hedge', async () => {
  await slowestOperation(tabs[0], 'warm')
  const healthy = await slowestOperation(tabs[0], 'healthy')
  const wake = await freeze(tabs[4])
  const first = await slowestOperation(tabs[0], 'just frozen', 1)
  const later = await slowestOperation(tabs[0], 'frozen')
  await wake()
  console.log({ healthy, first, later })
  const noiseMs = 2 * healthy.slowestMs + 50
  expect(first.slowestMs).toBeLessThan(noiseMs + first.hedgeMs + BUSY_GRACE_MS)
  expect(later.slowestMs).toBeLessThan(noiseMs + Math.max(first.hedgeMs, later.hedgeMs))
})

test('a frozen tab is working within 5 s of waking', async () => {
  for (const sleepMs of [SHORT_MS, LONG_MS]) {
    const wake = await freeze(tabs[4])
    await pause(sleepMs)
    if (sleepMs === LONG_MS) expect(await tabs[0].linked()).not.toContain(tabs[4].id)
    await expectRecovery(tabs[4], wake, `frozen for ${sleepMs} ms`)
  }
})

test('a tab is working within 5 s of coming back online', async () => {
  const laptop = await unpluggableChromium()
  onTestFinished(laptop.close)
  const tab = await newTab(laptop.browser)
  for (const sleepMs of [SHORT_MS, LONG_MS]) {
    laptop.unplug()
    await pause(sleepMs)
    if (sleepMs === LONG_MS) expect(await tab.run((dht) => dht.status)).toBe('offline')
    await expectRecovery(tab, laptop.plugIn, `offline for ${sleepMs} ms`)
  }
})

test("links outlast hidden tabs' timers firing once a minute", async () => {
  for (const tab of tabs) {
    await tab.run((dht) => {
      globalThis.lost = []
      dht.on('unlink', (link) => lost.push(link))
    })
  }
  for (const { page } of tabs.slice(2)) await page.evaluate('globalThis.isThrottled = true')
  await pause(150_000)
  for (const tab of tabs) expect(await tab.run(() => lost)).toEqual([])
  await tabs[4].put('hidden', 'hello')
  expect([await tabs[3].get('hidden'), await tabs[0].get('hidden')]).toEqual(['hello', 'hello'])
})
