import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { client, serve, tempFolder } from '../apps/server/test/harness.ts'
import { joinClients, PROCESSES } from './harness/clients.ts'

const PEERS = 5000
// Long enough for keep-alives to cross every link.
const HOLD_MS = 65_000
const SETTLE_MS = 30_000

function peakMegabytes(pid: number): number {
  return (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024) / 1e6
}

const CASES = [512, 38_000]

test.for(CASES)(
  'holds 5,000 peers with %i bytes each in 500 MB, and sends more elsewhere',
  { timeout: 1_200_000 },
  async (valueBytes) => {
    const data = tempFolder()
    const server = await serve(['--data', data])
    const startMs = performance.now()
    const { crowds, everyCrowd, allOnline } = await joinClients(server.address, PEERS, valueBytes)
    const joinSeconds = (performance.now() - startMs) / 1000

    const cpuBefore = await server.metric('process_cpu_seconds_total')
    await sleep(HOLD_MS)
    const idleShare = ((await server.metric('process_cpu_seconds_total')) - cpuBefore) / (HOLD_MS / 1000)
    const unread = await everyCrowd(async () => {
      let missing = 0
      for (const [index, dht] of nodes.entries()) if (!(await dht.get(nodes.at(index - 1).id))) missing++
      return missing
    })
    expect(unread).toEqual(Array(PROCESSES).fill(0))
    expect(await everyCrowd(() => lost)).toEqual(Array(PROCESSES).fill(0))
    expect(await server.metric('kadweb_links')).toBe(PEERS)
    await expect(client(server.address)).rejects.toThrow(/full/)

    // One peer makes way for a second server, to which the first can then point.
    await crowds[0](() => nodes.pop().close())
    const second = await serve(['--bootstrap', server.address])
    await expect.poll(() => server.metric('kadweb_contacts')).toBe(1)
    const latecomer = await client(server.address)
    expect(latecomer.links().map((link) => link.id)).toEqual([second.id])
    expect(await latecomer.get(await crowds[1](() => nodes[0].id))).toBeDefined()

    const peak = peakMegabytes(server.child.pid)
    await Promise.all([latecomer.close(), second.stop()])
    expect((await server.stop()).code).toBe(0)

    // The hardest moment: all come back at once, and renew their watches and records.
    const restarted = await serve(['--data', data, '--port', server.port])
    const restartMs = performance.now()
    await allOnline(300_000)
    const backSeconds = (performance.now() - restartMs) / 1000
    await sleep(SETTLE_MS)
    const restartPeak = peakMegabytes(restarted.child.pid)

    console.log(
      `${valueBytes} bytes each: joined in ${joinSeconds.toFixed(0)} s, peak ${peak.toFixed(0)} MB,`,
      `${(idleShare * 100).toFixed(1)}% of a core when idle;`,
      `after a restart all back in ${backSeconds.toFixed(0)} s, peak ${restartPeak.toFixed(0)} MB`,
    )
    expect(Math.max(peak, restartPeak)).toBeLessThanOrEqual(500)
  },
)
