// A file between two Chromium tabs, against a bare data channel between the same two tabs.
// Usage: node scripts/run.js --isolate bench/files-throughput.ts [MEGABYTES] [ROUNDS]
import { loadavg } from 'node:os'
import { createTestnet } from 'kadweb/testing'
import { launchChromium, openTab } from '../e2e/harness/chromium.ts'
import { servePage } from '../e2e/harness/page.ts'
import type * as Tab from './files-throughput-page.ts'

declare const tab: typeof Tab.tab

const COLUMNS = ['bare MB/s', 'file MB/s', 'ratio', 'bare CPU s', 'file CPU s', 'ratio']
const [megabytes = 50, rounds = 7] = process.argv.slice(2).map(Number)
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

  const session = await browser.newBrowserCDPSession()
  const cpuSeconds = async (): Promise<number> =>
    (await session.send('SystemInfo.getProcessInfo')).processInfo.reduce(
      (sum, { cpuTime }) => sum + cpuTime,
      0,
    )
  /** The CPU time of all Chromium's processes depends far less on the machine's load than the speed does. */
  const measure = async (transfer: () => Promise<number>): Promise<{ speed: number; cpu: number }> => {
    const before = await cpuSeconds()
    return { speed: await transfer(), cpu: (await cpuSeconds()) - before }
  }
  const show = (label: string, cells: string[]): void =>
    console.log(label.padEnd(6) + cells.map((cell) => cell.padStart(12)).join(''))
  const fixed = (figure: number): string => figure.toFixed(2)

  await bare()
  await file()
  const rows: number[][] = []
  show('round', COLUMNS)
  for (let round = 1; round <= rounds; round++) {
    // Taking turns to go first cancels a drift in the machine's load.
    const { theirs, ours } =
      round % 2
        ? { theirs: await measure(bare), ours: await measure(file) }
        : { ours: await measure(file), theirs: await measure(bare) }
    const row = [
      theirs.speed,
      ours.speed,
      ours.speed / theirs.speed,
      theirs.cpu,
      ours.cpu,
      theirs.cpu / ours.cpu,
    ]
    rows.push(row)
    show(String(round), row.map(fixed))
  }
  show(
    'median',
    COLUMNS.map((_, column) => fixed(median(rows.map((row) => row[column] as number)))),
  )
  console.log(`${megabytes} MB, Chromium ${browser.version()}, load ${loadavg()[0]?.toFixed(1)}.`)
} finally {
  await Promise.all([browser.close(), site.close(), network.close()])
}
