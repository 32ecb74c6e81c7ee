import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Page } from 'playwright-core'
import { launchChromium, openTab } from '../../e2e/harness/chromium.ts'
import { servePage } from '../../e2e/harness/page.ts'
import { startServer } from '../../e2e/harness/server.ts'
import { inRoot } from '../../scripts/paths.js'
import { inTurn, median, percentile, progress, type Row, ratios, report } from '../report.ts'
import { readSettings, refuse } from '../settings.ts'
import type * as Tab from './page.ts'

declare const tab: typeof Tab.tab

type Contender = Tab.Invitation['contender']

const TEXT_LENGTH = 10_000
const KEYSTROKE_PAUSE_MS = 100
const WARM_UP_KEYSTROKES = 20
const SETTLE_MS = 3000
const NEW_PAGE_MS = 300
const JOIN_LIMIT_MS = 15_000
const JOIN_LIMIT_MS_PER_MB = 1500
const DOCUMENT_MB = [0.1, 0.25, 0.5, 1, 5, 10, 20, 40, 80]

const settings = readSettings({ rounds: 5, size: 4, samples: 50 }, 2)
const { rounds, size, samples } = settings
const PARTS: Record<string, () => Promise<Row[]>> = { editing, largest: largestDocuments }
const parts = (settings.only ?? Object.keys(PARTS)).map(
  (name) => PARTS[name] ?? refuse(`The yjs suite has no part "${name}".`),
)

async function startSignalling(): Promise<{ address: string; stop(): Promise<unknown> }> {
  // It does not tell which port it was given for 0.
  const probe = createServer()
  await once(probe.listen(0, '127.0.0.1'), 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  const child = spawn(process.execPath, [inRoot('bench/node_modules/y-webrtc/bin/server.js')], {
    env: { PORT: String(port) },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const ended = once(child, 'close')
  await Promise.race([once(child.stdout, 'data'), ended])
  if (child.exitCode !== null) throw new Error("y-webrtc's signalling server did not start.")
  return { address: `ws://127.0.0.1:${port}`, stop: () => Promise.resolve(child.kill() && ended) }
}

const SERVERS = { kadweb: startServer, 'y-webrtc': startSignalling }
const CONTENDERS = Object.keys(SERVERS) as Contender[]

const [browser, site] = await Promise.all([
  launchChromium(),
  servePage({ entry: 'bench/yjs/page.ts', from: 'build' }),
])

interface Meeting {
  pages: Page[]
  /** Adds a tab. Resolves to the ms that it took to sync, or to nothing if it did not. */
  join(): Promise<number | undefined>
}

/** Starts a server and one tab with a document. Each tab has a context of its own, so none shares a BroadcastChannel. */
async function meet<Result>(
  contender: Contender,
  length: number,
  work: (meeting: Meeting) => Promise<Result>,
): Promise<Result> {
  const server = await SERVERS[contender]()
  const pages: Page[] = []
  const newTab = async (): Promise<Page> => {
    const page = await openTab(browser, site.url)
    pages.push(page)
    await sleep(NEW_PAGE_MS)
    return page
  }
  try {
    const invitation: Tab.Invitation = { contender, address: server.address }
    const given = { invitation, length, limitMs: JOIN_LIMIT_MS + (JOIN_LIMIT_MS_PER_MB * length) / 1e6 }
    const first = await newTab()
    invitation.link = await first.evaluate(({ invitation, length }) => tab.begin(invitation, length), given)
    const join = async (): Promise<number | undefined> =>
      (await newTab()).evaluate(
        ({ invitation, length, limitMs }) => tab.join(invitation, length, limitMs),
        given,
      )
    return await work({ pages, join })
  } finally {
    await Promise.all(pages.map((page) => page.close()))
    await server.stop()
  }
}

/** The first tab types. Resolves to the delay of each keystroke at each other tab. */
async function delays(pages: Page[], press: (typist: Page) => Promise<void>): Promise<number[]> {
  const [typist, ...others] = pages as [Page, ...Page[]]
  const [length, count] = [await typist.evaluate(() => tab.length()), WARM_UP_KEYSTROKES + samples]
  for (let index = 0; index < count; index++) {
    await press(typist)
    await sleep(KEYSTROKE_PAUSE_MS)
  }
  const typedAt = await typist.evaluate(() => tab.takeTypedAt())
  const arrivals = await Promise.all(
    others.map((page) =>
      page.evaluate(({ length, count }) => tab.arrivals(length, count), { length, count }),
    ),
  )
  return arrivals.flatMap((times) =>
    times.map((at, index) => at - (typedAt[index] as number)).slice(WARM_UP_KEYSTROKES),
  )
}

async function edit({ pages, join }: Meeting): Promise<Record<string, number>> {
  const joins: number[] = []
  while (pages.length < size) {
    await sleep(SETTLE_MS / size)
    const ms = await join()
    if (ms === undefined) throw new Error('A tab did not sync.')
    joins.push(ms)
  }
  for (const page of pages) await page.waitForFunction((size) => tab.members() === size, size)
  await sleep(SETTLE_MS)
  const bare = await delays(pages, (typist) => typist.evaluate(() => tab.insert()))
  for (const page of pages) await page.evaluate(() => tab.openEditor())
  const typed = await delays(pages, (typist) => typist.keyboard.press('x'))
  return {
    'keystroke to remote editor, p50 ms': median(typed),
    'keystroke to remote editor, p90 ms': percentile(typed, 90),
    'insert to remote Y.Text, p50 ms': median(bare),
    'insert to remote Y.Text, p90 ms': percentile(bare, 90),
    'first sync, ms': median(joins),
  }
}

async function editing(): Promise<Row[]> {
  const figures = { kadweb: [] as Record<string, number>[], 'y-webrtc': [] as Record<string, number>[] }
  for (let round = 0; round < rounds; round++) {
    for (const contender of inTurn(CONTENDERS, round)) {
      progress(`yjs: ${contender}, round ${round + 1}`)
      figures[contender].push(await meet(contender, TEXT_LENGTH, edit))
    }
  }
  return Object.keys(figures.kadweb[0] ?? {}).map((name) => {
    const of = (contender: Contender): number[] => figures[contender].map((round) => round[name] as number)
    const [kadweb, theirs] = [of('kadweb'), of('y-webrtc')]
    const target = name.includes('p50') ? { atMost: 1.5 } : undefined
    return { name, rounds: { kadweb, 'y-webrtc': theirs }, score: ratios(kadweb, theirs, target) }
  })
}

async function largestDocuments(): Promise<Row[]> {
  const largest: Row = { name: 'largest document that syncs, MB', rounds: {} }
  const took: Row = { name: 'its first sync, ms', rounds: {} }
  for (const contender of CONTENDERS) {
    for (const megabytes of DOCUMENT_MB) {
      const ms = await meet(contender, megabytes * 1e6, ({ join }) => join())
      progress(`yjs: ${contender}, ${megabytes} MB: ${ms === undefined ? 'no sync' : `${Math.round(ms)} ms`}`)
      if (ms === undefined) break
      largest.rounds[contender] = [megabytes]
      took.rounds[contender] = [ms]
    }
  }
  return [largest, took]
}

try {
  const rows: Row[] = []
  for (const part of parts) rows.push(...(await part()))
  report('yjs', settings, rows, `${size} contexts of Chromium ${browser.version()}.`)
} finally {
  await Promise.all([browser.close(), site.close()])
}
