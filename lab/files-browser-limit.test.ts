// The largest File that fetchFile makes in a tab. Its source is in the same tab: room is the question here.
import { chromium } from 'playwright-core'
import { expect, onTestFinished, test } from 'vitest'
import { tempFolder } from '../apps/server/test/harness.ts'
import { joinIn, launchChromium, openTab, servePage } from '../e2e/harness/index.ts'
import { MAX_BLOB_BYTES } from '../packages/files/src/blob-store.ts'
import { ensureChromium } from '../scripts/chromium.js'

async function tabIn(browser) {
  const site = await servePage({ entry: 'e2e/files-page.ts' })
  onTestFinished(() => Promise.all([browser.close(), site.close()]).then(() => {}))
  const tab = await joinIn(await openTab(browser, site.url))
  return (size: number) =>
    tab.run(async (dht, size) => {
      const read = async (position, length) => new Uint8Array(length).fill(position / 2 ** 18)
      const { hash } = await files.shareFile(dht, { size, read })
      try {
        const file = await files.fetchFile(dht, hash)
        globalThis.kept = [...(globalThis.kept ?? []), file]
        // The File is read back whole, and must hash as its source did.
        return (await files.shareFile(dht, file, { name: '' })).hash === hash
      } catch (error) {
        return error.code
      }
    }, size)
}

test('an ordinary profile holds a file of the largest size', async () => {
  const executablePath = await ensureChromium()
  const fetches = await tabIn(await chromium.launchPersistentContext(tempFolder(), { executablePath }))
  expect(await fetches(MAX_BLOB_BYTES)).toBe(true)
})

test('a private window, which has no disk to spill to, holds one and then says that it is full', async () => {
  const fetches = await tabIn(await launchChromium())
  expect(await fetches(MAX_BLOB_BYTES)).toBe(true)
  expect(await fetches(500_000_000)).toBe('STORAGE_FAILED')
})
