// Fills two keepers, one ten times as large, restarts them as `kadweb serve`, and measures their memory and speed.
// Usage: node scripts/run.js --isolate bench/keeper.ts FOLDER [RECORDS]. A later run goes on with what FOLDER holds.
import { execFile, spawn } from 'node:child_process'
import { randomBytes, randomInt } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { type Dht, memoryStorage } from '@kadweb/core'
import {
  type DhtNode,
  type DhtRecord,
  give,
  HOUR,
  type Id,
  inPool,
  NO_BYTES,
  nodeOf,
  signRecord,
  utf8,
  withKeyId,
} from '@kadweb/core/internal'
import { Keeper } from '@kadweb/core/keeper'
import { startDht } from '@kadweb/core/whole'
import { nodeClock, nodeCrypto, nodeRandomBytes } from '@kadweb/entry/node-platform'
import { percentile } from '@kadweb/sim'
import { levelStorage } from '@kadweb/storage-level'
import { websocket } from '@kadweb/transport-websocket/node'
import { inRoot } from '../scripts/paths.js'

const VALUE_BYTES = 512
/** One writer's records, and one message. */
const PAGE = 100
/** The last so many go through the server. */
const SENT_RECORDS = 50_000
const SAMPLES = 2000
/** More than the keeper's memory has room for. */
const CROWD_READS = 30_000
const PLATFORM = { clock: nodeClock, crypto: nodeCrypto, randomBytes: nodeRandomBytes }
const CLI = inRoot('dist/cli.js')

const [folder, size = '1000000'] = process.argv.slice(2)
if (!folder || !(Number(size) >= 10 * PAGE))
  throw new Error(`Usage: bench/keeper.ts FOLDER [RECORDS], with ${10 * PAGE} or more`)

interface Server {
  dht: Dht
  records: number
  /** Resolves to its peak of resident memory, in MB. */
  stop(): Promise<number>
}

async function serve(data: string): Promise<Server> {
  const args = [CLI, 'serve', '--json', '--port', '0', '--data', data, '--max-storage', '100GB']
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
  process.on('exit', () => child.kill())
  const [address] = JSON.parse(String(await once(child.stdout, 'data'))).listening
  const status = await (await fetch(`${address.replace('ws', 'http')}/metrics?json`)).json()
  const platform = { ...PLATFORM, storage: memoryStorage(), transports: [websocket()] }
  const dht = await startDht(platform, { bootstrap: address, client: true })
  async function stop(): Promise<number> {
    const peakKib = Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))?.[1])
    await dht.close()
    child.kill()
    await once(child, 'exit')
    return Math.round(peakKib * 1024e-6)
  }
  return { dht, records: (status as { records: number }).records, stop }
}

/** Makes the records from `first` up to `end`, a page at a time. */
function inPages(
  { local }: DhtNode,
  first: number,
  end: number,
  take: (page: DhtRecord[]) => Promise<unknown>,
): Promise<void> {
  const starts = Array.from({ length: Math.ceil((end - first) / PAGE) }, (_, page) => first + page * PAGE)
  return inPool(starts, 2, async (start) => {
    const signer = await nodeCrypto.signer(randomBytes(32))
    const version = Date.now()
    const common = {
      kind: 'open',
      writer: signer.publicKey,
      item: NO_BYTES,
      version,
      deleted: false,
    } as const
    const page = Array.from({ length: Math.min(PAGE, end - start) }, (_, index) =>
      signRecord(local, signer, {
        ...common,
        name: utf8(`key ${start + index}`),
        expiresAt: version + 24 * HOUR,
        value: randomBytes(VALUE_BYTES),
      }),
    )
    await take(await Promise.all(page))
  })
}

/** Straight into the archive, which is several times faster than through a server. */
async function prefill(data: string, wanted: number): Promise<void> {
  const platform = {
    ...PLATFORM,
    storage: levelStorage(data),
    transports: [websocket({ listen: { port: 0 } })],
  }
  const dht = await startDht(platform, { keep: true, maxStorageBytes: 100e9 }, Keeper)
  const node = nodeOf(dht)
  const { archive } = (node.keeper as Keeper).store
  await inPages(node, archive.usage.records, wanted - SENT_RECORDS, (page) =>
    Promise.all(page.map((record) => archive.put(withKeyId(node.local, record)))),
  )
  await dht.close()
}

function fill({ dht, records }: Server, wanted: number): Promise<void> {
  const node = nodeOf(dht)
  return inPages(node, records, wanted, async (page) => {
    const receipt = await give(
      node,
      node.keepers.ids[0] as Id,
      page.map((record) => withKeyId(node.local, record)),
    )
    if (
      receipt?.content.answers.length !== page.length ||
      receipt.content.answers.some(({ hasRefused }) => hasRefused)
    )
      throw new Error('The keeper did not take a page of records.')
  })
}

async function read({ dht, records }: Server): Promise<void> {
  const key = `key ${randomInt(records)}`
  if (!(await dht.get(key))) throw new Error(`"${key}" is missing.`)
}

const secondsSince = (startMs: number): string => `${((performance.now() - startMs) / 1000).toFixed(1)} s`

const servers: (Server & { data: string })[] = []
for (const wanted of [Math.round(Number(size) / 10), Number(size)]) {
  const data = join(folder, String(wanted))
  await prefill(data, wanted)
  const filled = await serve(data)
  await fill(filled, wanted)
  console.log(`${wanted}: filled from ${filled.records}, peak ${await filled.stop()} MB`)
  const startedAt = performance.now()
  const server = await serve(data)
  const joined = secondsSince(startedAt)
  await read(server)
  console.log(`${wanted}: joined ${joined} after the start, first value after ${secondsSince(startedAt)}`)
  await inPool(Array.from({ length: CROWD_READS }), 32, () => read(server))
  servers.push({ ...server, data })
}

const write = ({ dht, records }: Server, index: number): Promise<unknown> =>
  dht.put(`key ${records + index}`, randomBytes(VALUE_BYTES))
for (const [name, call] of Object.entries({ get: read, put: write })) {
  const runs = servers.map((server) => ({ server, times: [] as number[] }))
  // In turn, so that whatever else the machine does slows both alike.
  for (let index = 0; index < SAMPLES; index++) {
    for (const { server, times } of runs) {
      const startMs = performance.now()
      await call(server, index)
      times.push(performance.now() - startMs)
    }
  }
  for (const { server, times } of runs) {
    const [median, tail] = [50, 99].map((percent) => percentile(times, percent).toFixed(2))
    console.log(`${server.records}: ${name} p50 ${median} ms, p99 ${tail} ms`)
  }
}

for (const { data, records, stop } of servers) {
  const startedAt = performance.now()
  await promisify(execFile)(process.execPath, [CLI, 'held', '--data', data])
  console.log(`${records}: held took ${secondsSince(startedAt)}, peak since the start ${await stop()} MB`)
}
