import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { serve, tempFolder } from '../apps/server/test/harness.ts'
import { nodePeer } from './harness/peers.ts'

const PEERS = 1500
const PROCESSES = 2

/** Lets the process run for a fifth of the time, as a small rented machine would, until `work` ends. */
async function throttled(child, work) {
  let isDone = false
  const ended = work.finally(() => {
    isDone = true
  })
  ended.catch(() => {})
  while (!isDone) {
    child.kill('SIGSTOP')
    await sleep(80)
    child.kill('SIGCONT')
    await sleep(20)
  }
  await ended
}

// The clients dial faster than the server can answer, and give each dial up after 10 s.
test('a server with a fifth of a core takes 1,500 peers back', { timeout: 900_000 }, async () => {
  const data = tempFolder()
  const server = await serve(['--data', data])
  const crowds = Array.from({ length: PROCESSES }, () => nodePeer())
  const everyCrowd = (body, argument?) => Promise.all(crowds.map((crowd) => crowd(body, argument)))
  await everyCrowd(
    async ([bootstrap, count]) => {
      globalThis.nodes = []
      while (nodes.length < count) {
        const dht = await kadweb.createDht({ bootstrap, client: true, transports: [kadweb.websocket()] })
        await dht.put(dht.id, new Uint8Array(38_000))
        await dht.watch(dht.id).next()
        nodes.push(dht)
      }
    },
    [server.address, PEERS / PROCESSES],
  )

  await server.stop()
  const restarted = await serve(['--data', data, '--port', server.port])
  const restartMs = performance.now()
  const offline = () => everyCrowd(() => nodes.filter((dht) => dht.status !== 'online').length)
  const allBack = async () => {
    await expect.poll(offline, { timeout: 600_000, interval: 1000 }).toEqual(Array(PROCESSES).fill(0))
  }
  await throttled(restarted.child, allBack())
  console.log(`all back in ${((performance.now() - restartMs) / 1000).toFixed(0)} s`)
  expect(await restarted.metric('kadweb_links')).toBe(PEERS)
})
