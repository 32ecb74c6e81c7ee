// A file between two Chromium tabs, against a bare data channel between the same two tabs.
// Usage: node scripts/run.js --isolate bench/files-throughput.ts [MEGABYTES] [ROUNDS]
import { loadavg } from 'node:os'
import { createTestnet } from 'kadweb/testing'
import { launchChromium, openTab, servePage } from '../e2e/harness/index.ts'
import type * as Tab from './files-throughput-page.ts'

declare const tab: typeof Tab.tab

const [megabytes = 100, rounds = 7] = process.argv.slice(2).map(Number)
const size = megabytes * 1e6
const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] as number

const network = await createTestnet(1)
const browser = await launchChromium()
const site = await servePage({ entry: 'bench/files-throughput-page.ts' })
try {
  const [sender, receiver] = await Promise.all([openTab(browser, site.url), openTab(browser, site.url)])
  for (const page of [sender, receiver]) await page.evaluate((urls) => tab.join(urls), network.bootstrap)
  const offer = await sender.evaluate(() => tab.negotiate())
  const answer = await receiver.evaluate((offer) => tab.negotiate(offer), offer)
  await sender.evaluate((answer) => tab.negotiate(answer), answer)
  const hash = await sender.evaluate((size) => tab.share(size), size)

  const bare = async (): Promise<number> => {
    await receiver.evaluate((size) => tab.expectBare(size), size)
    await sender.evaluate(() => tab.sendBare())
    return (megabytes * 1000) / (await receiver.evaluate(() => tab.bareMs()))
  }
  const file = async (): Promise<number> =>
    (megabytes * 1000) / (await receiver.evaluate((hash) => tab.fetchMs(hash), hash))

  await bare()
  await file()
  const results: { bare: number; file: number }[] = []
  console.log('round  bare MB/s  file MB/s  ratio')
  const show = (label: string, ...figures: number[]): void =>
    console.log(
      label.padEnd(6) +
        figures.map((figure, at) => figure.toFixed(2).padStart([10, 11, 7][at] ?? 0)).join(''),
    )
  for (let round = 1; round <= rounds; round++) {
    // Taking turns to go first cancels a drift in the machine's load.
    const result =
      round % 2 ? { bare: await bare(), file: await file() } : { file: await file(), bare: await bare() }
    results.push(result)
    show(String(round), result.bare, result.file, result.file / result.bare)
  }
  const ratio = median(results.map(({ bare, file }) => file / bare))
  show('median', median(results.map(({ bare }) => bare)), median(results.map(({ file }) => file)), ratio)
  console.log(
    `${megabytes} MB, Chromium ${browser.version()}, load ${loadavg()[0]?.toFixed(1)}. The aim is 0.70.`,
  )
} finally {
  await Promise.all([browser.close(), site.close(), network.close()])
}
