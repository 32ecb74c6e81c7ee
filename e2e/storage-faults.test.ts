import type { BrowserContext } from 'playwright-core'
import { afterAll, afterEach, beforeEach, expect, test } from 'vitest'
import { joinIn, LAN_HOST, launchChromium, openTab, pageErrors, servePage } from './harness/index.ts'

const browser = await launchChromium()
const sites = {
  secure: await servePage({ from: 'build' }),
  plain: await servePage({ from: 'build', host: LAN_HOST }),
}
afterAll(() => Promise.all([browser.close(), sites.secure.close(), sites.plain.close()]))

let profile: BrowserContext
beforeEach(async () => {
  profile = await browser.newContext()
})
afterEach(async () => {
  expect(profile.pages().flatMap(pageErrors)).toEqual([])
  await profile.close()
})

const warningsOf = (tab) => tab.run(() => warnings)
const reloaded = async ({ page }) => {
  await page.reload()
  return joinIn(page)
}

test.each([
  [
    'missing',
    () => Object.defineProperty(globalThis, 'indexedDB', { value: undefined }),
    /does not offer it/,
  ],
  [
    'forbidden',
    () => {
      IDBFactory.prototype.open = () => {
        throw new DOMException('access is denied', 'SecurityError')
      }
    },
    /access is denied/,
  ],
  [
    'aborting every open',
    () => {
      IDBFactory.prototype.open = () => {
        throw new DOMException('the disk is gone', 'AbortError')
      }
    },
    /the disk is gone/,
  ],
])('with IndexedDB %s, a node warns once and works from memory', async (_, sabotage, cause) => {
  await profile.addInitScript(sabotage)
  for (const { url } of Object.values(sites)) {
    const tab = await joinIn(await openTab(profile, url))
    await tab.put('key', 'value')
    expect(await tab.get('key')).toBe('value')
    expect(await warningsOf(tab)).toEqual([expect.stringMatching(/^STORAGE_FAILED.*memory/)])
    expect((await warningsOf(tab))[0]).toMatch(cause)
  }
})

test('with the quota full, a node warns, holds all it acknowledged, and can still be cleared', async () => {
  const page = await openTab(profile, sites.secure.url)
  const devtools = await profile.newCDPSession(page)
  await devtools.send('Storage.overrideQuotaForOrigin', {
    origin: new URL(page.url()).origin,
    quotaSize: 500_000,
  })
  let tab = await joinIn(page)
  const held = await tab.run(async (dht) => {
    const values = Array.from({ length: 30 }, () => crypto.getRandomValues(new Uint8Array(60_000)))
    for (const [at, value] of values.entries()) await dht.put(`key ${at}`, value)
    const read = await Promise.all(values.map((_, at) => dht.get(`key ${at}`)))
    return read.filter((entry, at) => entry?.value.join() === values[at].join()).length
  })
  expect(held).toBe(30)
  expect(await warningsOf(tab)).toEqual([expect.stringMatching(/^STORAGE_FAILED.*quota is full.*memory/)])

  await tab.run((dht) => dht.clear())
  const { id } = tab
  tab = await reloaded(tab)
  expect([tab.id, await tab.run((dht) => dht.held())]).toEqual([id, []])
})

test.each(['secure', 'plain'])(
  'on a %s page, a lost connection is reopened and loses nothing',
  async (kind) => {
    await profile.addInitScript(() => {
      const { open } = IDBFactory.prototype
      globalThis.requests = []
      IDBFactory.prototype.open = function (...args) {
        requests.push(open.apply(this, args))
        return requests.at(-1)
      }
    })
    const tab = await joinIn(await openTab(profile, sites[kind].url))
    await tab.put('before', 'one')
    await tab.run(() => {
      for (const request of requests) request.result.close()
    })
    await tab.put('after', 'two')
    expect(await warningsOf(tab)).toEqual([expect.stringMatching(/^STORAGE_FAILED.*reopening/)])
    expect((await joinIn(await openTab(profile, sites[kind].url))).id).not.toBe(tab.id)

    const again = await reloaded(tab)
    expect([again.id, await again.get('before'), await again.get('after')]).toEqual([tab.id, 'one', 'two'])
  },
)

test.each(['secure', 'plain'])(
  "on a %s page, a node outlives the clearing of the site's data",
  async (kind) => {
    const tab = await joinIn(await openTab(profile, sites[kind].url))
    await tab.put('before', 'one')
    const devtools = await profile.newCDPSession(tab.page)
    const origin = new URL(tab.page.url()).origin
    await devtools.send('Storage.clearDataForOrigin', { origin, storageTypes: 'indexeddb' })
    await tab.put('after', 'two')
    expect([await tab.get('before'), await tab.get('after')]).toEqual(['one', 'two'])
    expect(await warningsOf(tab)).toEqual([expect.stringMatching(/^STORAGE_FAILED.*reopening/)])
    expect(await (await reloaded(tab)).get('after')).toBe('two')
  },
)

test.each(['secure', 'plain'])(
  "on a %s page, a node stays on disk when the site's data is cleared amid its writes",
  async (kind) => {
    const tab = await joinIn(await openTab(profile, sites[kind].url))
    const devtools = await profile.newCDPSession(tab.page)
    const origin = new URL(tab.page.url()).origin
    await tab.run((dht) => {
      globalThis.isCleared = false
      globalThis.writing = (async () => {
        for (let count = 0; !isCleared; count++) await dht.put('busy', String(count))
      })()
    })
    await devtools.send('Storage.clearDataForOrigin', { origin, storageTypes: 'indexeddb' })
    await tab.run(() => {
      globalThis.isCleared = true
      return writing
    })
    await tab.put('after', 'two')
    expect(await warningsOf(tab)).toEqual([expect.stringMatching(/^STORAGE_FAILED.*reopening/)])
    expect(await (await reloaded(tab)).get('after')).toBe('two')
  },
)
