import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { expect, test } from 'vitest'
import { demoSuite, MARKUP } from './demo-visitor.ts'

const { join, serve, pair } = demoSuite()

test('the guestbook shows messages and deletes live, and earlier ones to a latecomer', async () => {
  const { server, desktop, phone } = await pair()
  await phone.sees('#guestbook-empty', 'Nobody has signed yet')
  await desktop.sign('first')
  await desktop.sees('#guestbook', 'you first')
  await phone.sees('#guestbook', /^\w{6} first/)
  await phone.sign(MARKUP)
  await desktop.sees('#guestbook', /^\w{6} <img src=x onerror=alert\(1\)>.* you first/)
  await desktop.expectSound()

  await desktop.button('Delete').click()
  await expect.poll(() => phone.page.locator('#guestbook li').count()).toBe(1)
  const latecomer = await join(server.url)
  await latecomer.sees('#guestbook', MARKUP)
  expect(await latecomer.page.locator('#guestbook li').count()).toBe(1)
})

test('a file chosen or dropped in one tab is found and downloaded in another', async () => {
  const { desktop, phone } = await pair()
  const buffer = randomBytes(2_000_000)
  await desktop.page.setInputFiles('#file', { name: 'Holiday photo.bin', mimeType: 'image/png', buffer })
  await desktop.sees('#shared', 'Holiday photo.bin 2 MB · shared')
  const dataTransfer = await desktop.page.evaluateHandle((name) => {
    const transfer = new DataTransfer()
    transfer.items.add(new File(['hello'], name))
    return transfer
  }, `${MARKUP} notes.html`)
  await desktop.page.dispatchEvent('#drop', 'drop', { dataTransfer })
  await desktop.sees('#shared', `${MARKUP} notes.html 5 B · shared`)
  await desktop.expectSound()

  await phone.search('winter')
  await phone.sees('#search-note', 'No shared file has “winter”')
  await phone.search('holiday')
  await phone.sees('#found', 'Holiday photo.bin 2 MB')
  const progress = await phone.page.evaluateHandle(() => {
    const values = new Set<number>()
    const bar = document.querySelector('#found progress') as HTMLProgressElement
    new MutationObserver(() => values.add(bar.value)).observe(bar, { attributes: true })
    return values
  })
  const saved = phone.page.waitForEvent('download')
  await phone.button('Download').click()
  expect((await saved).suggestedFilename()).toBe('Holiday photo.bin')
  expect(buffer.equals(await readFile(await (await saved).path()))).toBe(true)
  expect(await progress.evaluate((values) => [...values].some((value) => value > 0 && value < 1))).toBe(true)
  await phone.sees('#found', /Save again Downloaded and checked/)

  await phone.search('notes')
  await phone.sees('#found', 'img src=x onerror=alert(1)')
  await desktop.button('Stop sharing').first().click()
  await desktop.page.locator('#held').scrollIntoViewIfNeeded()
  await desktop.sees('#held', 'deleted')
  await phone.button('Download').click()
  await phone.button('Cancel').click()
  await phone.sees('#found', 'Cancelled')
  await phone.button('Download').click()
  await phone.sees('#found', 'The download failed')
  await phone.expectSound()
})

test('with the server link cut in both tabs, everything goes on; then the link comes back', async () => {
  const { server, desktop, phone } = await pair()
  for (const visitor of [desktop, phone]) {
    await visitor.page.getByRole('switch').uncheck()
    await visitor.sees('#switch-note', 'Everything now goes through peers')
    await visitor.sees('#status', /Online.* 1 link · server cut/)
  }
  const serverLinks = async () => (await (await fetch(`${server.url}healthz`)).json()).links
  await expect.poll(serverLinks).toBe(0)

  await desktop.put('alone', 'together')
  await phone.get('alone')
  await phone.sees('#result', 'together')
  await phone.sign('still here')
  await desktop.sees('#guestbook', 'still here')
  await phone.expectSound()
  expect(await serverLinks()).toBe(0)

  await desktop.page.getByRole('switch').check()
  await desktop.sees('#links', 'server WebSocket')
})

test('cutting the only link takes the tab offline, and a put says why it failed', async () => {
  const visitor = await join((await serve()).url)
  await visitor.page.getByRole('switch').uncheck()
  await visitor.sees('#status', 'Offline server cut')
  await visitor.sees('#switch-note', 'no peer to go through')
  expect(await visitor.button('Add 10 peers').isEnabled()).toBe(false)
  await visitor.get('anything')
  await visitor.sees('#result', /Get failed.*no link to the network/)
  await visitor.expectSound()
  await visitor.page.getByRole('switch').check()
  await visitor.sees('#status', 'Online')
})
