import { createTestnet } from 'kadweb/testing'
import { expect, onTestFinished, test } from 'vitest'
import { joinIn, launchChromium, openTab, pageErrors, servePage } from '../e2e/harness/index.ts'

test('a download whose only source closes its tab says so', async () => {
  const [network, browser, site] = await Promise.all([
    createTestnet(1),
    launchChromium(),
    servePage({ entry: 'e2e/files-page.ts' }),
  ])
  onTestFinished(() => Promise.all([browser.close(), site.close(), network.close()]).then(() => {}))
  const join = async () => joinIn(await openTab(browser, site.url), { bootstrap: network.bootstrap })
  const [fetcher, sharer] = [await join(), await join()]
  const hash = await sharer.run(async (dht) => {
    let reads = 0
    // Its one piece is read to be hashed, and then never again.
    const read = (_, length) => (reads++ ? new Promise(() => {}) : Promise.resolve(new Uint8Array(length)))
    return (await files.shareFile(dht, { size: 1000, read })).hash
  })
  await fetcher.page.exposeFunction('closeSharer', () => sharer.page.close())
  const failure = await fetcher.run(
    (dht, hash) =>
      files
        .fetchFile(dht, hash, { onProgress: () => void closeSharer() })
        .catch((error) => error instanceof kadweb.DhtError && error.code),
    hash,
  )
  expect(failure).toBe('NO_SOURCES')
  expect(pageErrors(fetcher.page)).toEqual([])
})
