// Takes docs/demo.png from a real session. Usage: npm run build && node scripts/run.js --isolate apps/demo/tools/screenshot.ts
import { launchChromium, startServer } from '../../../e2e/harness/index.ts'
import { inRoot } from '../../../scripts/paths.js'

const PEERS = 30
const SETTLE_MS = 15_000
const KEYS = [
  'greeting',
  'hello',
  'welcome',
  'motto',
  'message',
  'note',
  'banner',
  'status',
  'news',
  'title',
  'topic',
  'quote',
]

const server = await startServer()
const browser = await launchChromium()
try {
  const writer = await browser.newPage()
  await writer.goto(server.url)
  for (let running = 10; running <= PEERS; running += 10) {
    await writer.getByRole('button', { name: 'Add 10 peers' }).click()
    await writer.getByText(`${running} real nodes`).waitFor({ timeout: 120_000 })
  }
  const viewport = { width: 1280, height: 768 }
  const reader = await browser.newPage({ viewport, deviceScaleFactor: 1.5, reducedMotion: 'reduce' })
  await reader.goto(server.url)
  await reader.waitForTimeout(SETTLE_MS)

  // The tree shows most when the key lies far from the reader, and peers forward the request and answer it.
  for (const key of KEYS) {
    await writer.fill('#key', key)
    await writer.fill('#value', 'Hello from another tab')
    await writer.click('#put')
    await writer.getByText(`Stored “${key}”`).waitFor()
    await reader.waitForTimeout(2000)
    await reader.fill('#key', key)
    await reader.click('#get')
    await reader.waitForTimeout(2000)
    const forwarded = await reader.locator('.through', { hasNotText: 'direct' }).count()
    if (forwarded > 0 && !/own copy|server/.test(await reader.innerText('#replay-steps'))) break
  }
  await reader.mouse.move(0, 0)
  await reader.screenshot({ path: inRoot('docs/demo.png') })
} finally {
  await browser.close()
  await server.stop()
}
