import { createDht } from 'kadweb'
import { expect, onTestFinished, test } from 'vitest'
import { LAN_HOST, servePage, startServer } from '../../e2e/harness/index.ts'
import { openInFirefox } from '../harness/firefox.ts'

test.each([
  ['a secure page', '127.0.0.1'],
  ['plain http', LAN_HOST],
])(
  'with the quota full, Firefox on %s keeps each write that resolved, and names the cause for the rest',
  async (_, host) => {
    const server = await startServer({ host })
    const site = await servePage({ entry: 'lab/browser/firefox-quota-page.ts', from: 'build', host })
    const dht = await createDht({ bootstrap: server.address })
    onTestFinished(() => Promise.all([dht.close(), server.stop(), site.close()]))
    // In KiB.
    openInFirefox(`${site.url}?bootstrap=${server.address}`, {
      'dom.quotaManager.temporaryStorage.fixedLimit': 2048,
    })

    await expect.poll(() => dht.get('report'), { timeout: 90_000, interval: 1000 }).toBeDefined()
    const { names, resolved, errors, kept } = (await dht.get('report')).json()
    expect(Math.min(resolved.length, errors.length)).toBeGreaterThan(0)
    expect(kept).toEqual(expect.arrayContaining(resolved))
    // Near the limit Firefox refuses a write and takes a later one, which brings along all that have failed.
    expect(kept).toEqual(names.slice(0, kept.length))
    expect(kept.length).toBeLessThan(names.length)
    const message = expect.stringContaining('quota is full')
    for (const error of errors) expect(error).toEqual({ code: 'STORAGE_FAILED', message, mayBeStored: true })
  },
)
