// A React app, and the manual's own recipe, edited on disk under Vite's dev server.
import { readFileSync } from 'node:fs'
import react from '@vitejs/plugin-react'
import { joinRoom } from 'kadweb/rooms'
import { createTestnet } from 'kadweb/testing'
import { afterAll, expect, onTestFinished, test } from 'vitest'
import { launchChromium, openTab, pageErrors } from '../e2e/harness/index.ts'
import { inRoot } from '../scripts/paths.js'
import { startVite } from './harness/vite.ts'

const EDITS = [1, 2, 3, 4, 5]
const MAIN = `
  import { StrictMode } from 'react'
  import { createRoot } from 'react-dom/client'
  import App from './App.tsx'
  createRoot(document.querySelector('div')).render(<StrictMode><App /></StrictMode>)`
const GUESTBOOK = `
import { DhtProvider, useDht, useEntries, useRoom } from 'kadweb/react'

export default function App() {
  return (
    <DhtProvider bootstrap="ws://localhost:4160">
      <Guestbook />
    </DhtProvider>
  )
}

function Guestbook() {
  const { dht } = useDht()
  const { peers } = useRoom('lobby', { presence: { name: 'Ada' } })
  const { entries, loading, error, retry } = useEntries('guestbook')
  if (error) return <button onClick={retry}>{error.message} Try again</button>
  if (loading) return <p>Loading…</p>
  return (
    <main>
      <h1>Guestbook</h1>
      <p>Others here: {peers.length}</p>
      <button onClick={() => dht?.put('guestbook', 'Hello', { item: String(Date.now()) })}>Sign</button>
      {entries.map((entry) => (
        <p key={entry.writer + entry.item}>{entry.text()}</p>
      ))}
    </main>
  )
}
`

const browser = await launchChromium()
afterAll(() => browser.close())

function sample(page: string, containing: string): string {
  const blocks = readFileSync(inRoot(page), 'utf8').matchAll(/^```tsx?\n(.*?)^```/gms)
  return Array.from(blocks, ([, code]) => code).find((code) => code.includes(containing))
}

async function develop(main: string, files: Record<string, string>, ...rest) {
  const { nodes, bootstrap, close } = await createTestnet(1)
  const [server] = nodes
  const room = await joinRoom(server, 'lobby')
  const comings = []
  for (const event of ['join', 'leave']) room.on(event, () => comings.push(event))
  const sources = Object.entries(files).map(([name, code]) => [
    name,
    code.replace('ws://localhost:4160', bootstrap[0]),
  ])
  const html = `<link rel="icon" href="data:,"><div></div><script type="module" src="/${main}"></script>`
  const vite = await startVite({ 'index.html': html, ...Object.fromEntries(sources) }, ...rest)
  const page = await openTab(browser, vite.url)
  const sockets = []
  onTestFinished(async () => {
    await page.close()
    await Promise.all([vite.close(), close()])
  })
  await expect.poll(() => server.links().length).toBe(1)
  let reloads = 0
  page.on('load', () => reloads++)
  page.on('websocket', (socket) => sockets.push(socket.url()))
  const counts = async () => ({
    nodes: server.links().length,
    databases: await page.evaluate(async () => (await indexedDB.databases()).map(({ name }) => name).sort()),
    restarts: sockets.length,
    reloads,
    errors: pageErrors(page),
  })
  return { server, room, comings, vite, page, counts }
}

test('five edits of an app with the provider leave one node, which never restarts or leaves its room', async () => {
  const files = { 'main.tsx': MAIN, 'App.tsx': GUESTBOOK }
  const { server, comings, vite, page, counts } = await develop(
    'main.tsx',
    files,
    ['react', 'react-dom'],
    [react()],
  )
  await page.getByText('Others here: 1').waitFor()
  await page.getByText('Sign').click()
  await page.getByText('Hello').waitFor()
  const before = await counts()
  expect(before).toMatchObject({ nodes: 1, restarts: 0, errors: [] })
  expect(before.databases.filter((name) => /\d/.test(name))).toHaveLength(1)
  for (const edit of EDITS) {
    // The last two mount the provider anew, as a change to a component's hooks does.
    const remount = edit > 3 ? '\n// @refresh reset\n' : ''
    vite.edit('App.tsx', (code) => code.replace(/<h1>.*</, `<h1>Edit ${edit}<`) + remount)
    await page.getByText(`Edit ${edit}`).waitFor()
  }
  await server.put('guestbook', 'Still live')
  await page.getByText('Still live').waitFor()
  expect([await counts(), comings]).toEqual([before, ['join']])

  const [{ id }] = server.links()
  vite.edit('App.tsx', (code) => code.replace('<DhtProvider ', '<DhtProvider maxLinks={8} '))
  await expect.poll(() => comings).toEqual(['join', 'leave', 'join'])
  await page.getByText('Still live').waitFor()
  expect([await counts(), server.links()[0].id]).toEqual([{ ...before, restarts: 1 }, id])
})

async function editFiveTimes(code: string) {
  const app = await develop('main.ts', { 'main.ts': `${code}\ndocument.title = 'Edit 0'` })
  for (const edit of [0, ...EDITS]) {
    if (edit > 0) app.vite.edit('main.ts', (text) => text.replace(/Edit \d/, `Edit ${edit}`))
    await expect.poll(() => app.page.title()).toBe(`Edit ${edit}`)
  }
  const { databases, ...counts } = await app.counts()
  return { ...app, found: { ...counts, databases: databases.filter((name) => /\d/.test(name)).length } }
}

test("the manual's recipe leaves one node, in its room, without React installed", async () => {
  const { found, room } = await editFiveTimes(sample('docs/platforms.md', 'import.meta.hot'))
  expect(found).toEqual({ nodes: 1, databases: 1, restarts: 0, reloads: 0, errors: [] })
  await expect.poll(() => room.peers.size).toBe(1)
})

test('without it, the same edits leave six', async () => {
  const { found } = await editFiveTimes(sample('docs/platforms.md', 'import.meta.hot').replace('??=', '='))
  expect(found).toMatchObject({ nodes: 6, databases: 6, reloads: 0 })
})
