import { setTimeout as sleep } from 'node:timers/promises'
import { websocket } from 'kadweb'
import { expect, test } from 'vitest'
import { client, kadweb, serve, tempFolder } from '../apps/server/test/harness.ts'

const RECOVERY = { timeout: 90_000, interval: 100 }

test.for([0, 1])('with two servers, number %i may die and come back', async (victim) => {
  const reserved = [await serve(), await serve()]
  for (const server of reserved) await server.stop()
  const addresses = reserved.map((server) => server.address)
  const start = (index: number) =>
    serve(['--port', reserved[index].port, '--bootstrap', addresses[1 - index]])
  const servers = [await start(0), await start(1)]
  await expect.poll(() => servers[0].metric('kadweb_contacts'), RECOVERY).toBe(1)

  const [writer, reader] = [await client(addresses), await client(addresses)]
  const changes = reader.watch('news')
  await writer.put('news', 'before')
  expect((await changes.next()).value.text()).toBe('before')
  await expect.poll(() => servers[1 - victim].metric('kadweb_records')).toBe(1)

  await servers[victim].stop('SIGKILL')
  expect((await kadweb(['get', 'news', '-b', addresses.join()])).stdout).toBe('before')
  await expect.poll(() => writer.put('news', 'after'), RECOVERY).toBeDefined()
  expect((await changes.next()).value.text()).toBe('after')

  await start(victim)
  await expect
    .poll(async () => (await kadweb(['get', 'news', '-b', addresses[victim]])).stdout, RECOVERY)
    .toBe('after')
})

test.for(['SIGTERM', 'SIGKILL'])('200 peers come back with jitter after %s', async (signal) => {
  const data = tempFolder()
  const server = await serve(['--data', data])
  let arrivalsMs: number[] = []
  const peers = []
  while (peers.length < 200) {
    const transport = websocket()
    const dial = (address, options) => {
      const startMs = performance.now()
      return transport.dial(address, options).then((connection) => {
        arrivalsMs.push(startMs)
        return connection
      })
    }
    peers.push(await client(server.address, { transports: [{ ...transport, dial }] }))
  }

  arrivalsMs = []
  await server.stop(signal)
  // The documented unit's RestartSec.
  await sleep(2000)
  await serve(['--data', data, '--port', server.port])
  const restartedMs = performance.now()
  await expect.poll(() => peers.filter((peer) => peer.status === 'online').length, RECOVERY).toBe(200)

  const within100Ms = (from: number) => arrivalsMs.filter((at) => at >= from && at < from + 100).length
  const busiest = Math.max(...arrivalsMs.map(within100Ms))
  const lastSeconds = (Math.max(...arrivalsMs) - restartedMs) / 1000
  console.log(`${signal}: all back after ${lastSeconds.toFixed(1)} s, at most ${busiest} in any 100 ms`)
  expect(busiest).toBeLessThan(100)
})
