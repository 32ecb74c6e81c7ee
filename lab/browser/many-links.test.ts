import { createDht } from 'kadweb'
import { expect, onTestFinished, test } from 'vitest'
import { joinIn, launchChromium, openTab, pageErrors, servePage } from '../../e2e/harness/index.ts'

const LINKS = 2000
const WARM_UP_LINKS = 600
const VISITORS_AT_ONCE = 4

test('one tab opens and closes 2,000 links and keeps working, with a flat heap', {
  timeout: 1_800_000,
}, async () => {
  const [browser, site] = await Promise.all([launchChromium(), servePage({ from: 'build' })])
  const entrance = await createDht({ listen: { port: 0 } })
  onTestFinished(() => Promise.all([browser.close(), site.close(), entrance.close()]))
  const bootstrap = [...entrance.addresses]
  const tab = await joinIn(await openTab(browser, site.url), { bootstrap })
  await tab.run((dht) => {
    globalThis.closedLinks = 0
    dht.on('unlink', ({ transport }) => (closedLinks += Number(transport === 'webrtc')))
    dht.on('channel', () => {})
  })

  let visits = 0
  async function visit() {
    const visitor = await createDht({ bootstrap, client: true })
    const channel = await visitor.connect(tab.id)
    await expect.poll(() => channel.direct, { interval: 10 }).toBe(true)
    await visitor.close()
  }
  const devtools = await tab.page.context().newCDPSession(tab.page)
  async function heapAfter(total) {
    const visitors = Array.from({ length: VISITORS_AT_ONCE }, async () => {
      while (visits < total) {
        visits++
        await visit()
      }
    })
    await Promise.all(visitors)
    await expect.poll(() => tab.run(() => closedLinks)).toBeGreaterThanOrEqual(total)
    await devtools.send('HeapProfiler.collectGarbage')
    // Each visitor leaves its locator behind, which may take what the store charges for it.
    const { storedBytes } = await tab.run((dht) => dht.stats())
    return (await devtools.send('Runtime.getHeapUsage')).usedSize - storedBytes
  }

  // No collection is forced between the two readings, so Chromium's limit of 500 is met at full strength.
  const [early, late] = [await heapAfter(WARM_UP_LINKS), await heapAfter(LINKS)]
  console.log(`heap after ${WARM_UP_LINKS} links: ${early} bytes; after ${LINKS}: ${late} bytes`)
  expect(late - early).toBeLessThan(1_000_000)
  await tab.put('key', 'value')
  expect((await entrance.get('key')).text()).toBe('value')
  expect(pageErrors(tab.page)).toEqual([])
})
