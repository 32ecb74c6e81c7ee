import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { serve, tempFolder } from '../apps/server/test/harness.ts'
import { joinClients } from './harness/clients.ts'

const PEERS = 1500

/** Lets the process run for a fifth of the time, as a small rented machine would. */
async function throttle(child, until: AbortSignal) {
  while (!until.aborted) {
    child.kill('SIGSTOP')
    await sleep(80)
    child.kill('SIGCONT')
    await sleep(20)
  }
}

// The clients dial faster than the server can answer, and give each dial up after 10 s.
test('a server with a fifth of a core takes 1,500 peers back', { timeout: 900_000 }, async () => {
  const data = tempFolder()
  const server = await serve(['--data', data])
  const { allOnline } = await joinClients(server.address, PEERS, 38_000)

  await server.stop()
  const restarted = await serve(['--data', data, '--port', server.port])
  const restartMs = performance.now()
  const ended = new AbortController()
  await Promise.all([
    throttle(restarted.child, ended.signal),
    allOnline(600_000).finally(() => ended.abort()),
  ])
  console.log(`all back in ${((performance.now() - restartMs) / 1000).toFixed(0)} s`)
  expect(await restarted.metric('kadweb_links')).toBe(PEERS)
})
