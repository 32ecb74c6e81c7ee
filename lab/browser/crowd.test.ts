import { expect, onTestFinished, test, vi } from 'vitest'
import {
  joinIn,
  launchChromium,
  openTab,
  pageErrors,
  servePage,
  startServer,
} from '../../e2e/harness/index.ts'

test('30 Chromium contexts lose no value when half close at once', async () => {
  const [browser, site, server] = await Promise.all([
    launchChromium(),
    servePage({ from: 'build' }),
    startServer(),
  ])
  onTestFinished(() => Promise.all([browser.close(), site.close(), server.stop()]))
  const tabs = []
  while (tabs.length < 30) {
    tabs.push(await joinIn(await openTab(browser, site.url), { bootstrap: server.address, maxLinks: 12 }))
  }
  for (const tab of tabs) await expect.poll(() => tab.run((dht) => dht.stats().serving)).toBe(true)
  const ids = tabs.map(({ id }) => id)
  for (const { id, put } of tabs) await put(id, `from ${id}`)

  // The server goes too, so that only tabs can be holding the values.
  const leaving = tabs.splice(0, 15)
  await Promise.all([server.stop('SIGKILL'), ...leaving.map(({ page }) => page.close())])
  for (const { get, page } of tabs) {
    // The tabs vanish without a word, so a read may at first be unable to ask. It may never find nothing.
    const read = (id) => vi.waitFor(() => get(id), { timeout: 60_000, interval: 500 })
    expect(await Promise.all(ids.map(read))).toEqual(ids.map((id) => `from ${id}`))
    expect(pageErrors(page)).toEqual([])
  }
})
