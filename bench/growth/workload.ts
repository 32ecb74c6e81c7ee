// One node on LevelDB that holds signed records for another writer, and the nodes that use it.
import { randomBytes, randomInt } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { type CoreOptions, type Dht, whenSettled } from '@kadweb/core'
import { HOUR, inPool, NO_BYTES, nodeOf, SYNC, signRecord, utf8, withKeyId } from '@kadweb/core/internal'
import { startDht } from '@kadweb/core/whole'
import { nodeCrypto, nodeRandomBytes } from '@kadweb/entry/node-platform'
import { levelStorage } from '@kadweb/storage-level'
import { createDht, websocket } from 'kadweb'
import { ownTimeMs } from '../own-time.ts'
import { median } from '../report.ts'
import { cpuMs } from '../worker.ts'
import { skippingClock } from './skipping-clock.ts'

const VALUE_BYTES = 512
/** How long turns are timed, from the first message of the upkeep. */
const UPKEEP_MS = 5000
const MAX_STORAGE_BYTES = 2 ** 40
const clock = skippingClock()
let holder: Dht
let client: Dht

function start(folder: string, options: CoreOptions = {}): Promise<Dht> {
  const platform = {
    clock,
    crypto: nodeCrypto,
    randomBytes: nodeRandomBytes,
    transports: [websocket({ listen: { port: 0 } })],
    storage: levelStorage(folder),
  }
  return startDht(platform, { ...options, maxStorageBytes: MAX_STORAGE_BYTES })
}

function memoryMb(): number {
  // Buffers are freed by the collection after the one that finds them dead.
  for (let pass = 0; pass < 3; pass++) globalThis.gc?.()
  const { heapUsed, external } = process.memoryUsage()
  return (heapUsed + external) / 1e6
}

async function medianMs(samples: number, call: (index: number) => Promise<unknown>): Promise<number> {
  const times: number[] = []
  for (let index = 0; index < samples; index++) {
    const startedAt = ownTimeMs()
    if (!(await call(index))) throw new Error('A record was not found.')
    times.push(ownTimeMs() - startedAt)
  }
  return median(times)
}

interface Turns {
  longestMs: number
  /** Of the turns in which no garbage was collected. */
  longestOwnMs: number
}

/** Times the turns of the event loop, leaving out what the processor spent on other programs. */
async function turnsDuring(work: () => Promise<void>): Promise<Turns> {
  const turns: { from: number; to: number; ms: number }[] = []
  const collections: number[] = []
  const observer = new PerformanceObserver((list) =>
    collections.push(...list.getEntries().map(({ startTime }) => startTime)),
  )
  observer.observe({ entryTypes: ['gc'] })
  const read = (): [number, number, number] => [performance.now(), ownTimeMs(), cpuMs()]
  let last = read()
  const ticker = setInterval(() => {
    const now = read()
    turns.push({ from: last[0], to: now[0], ms: Math.min(now[1] - last[1], now[2] - last[2]) })
    last = now
  }, 1)
  await work().finally(() => clearInterval(ticker))
  observer.disconnect()
  turns.sort((a, b) => b.ms - a.ms)
  const own = turns.find(({ from, to }) => !collections.some((at) => at >= from && at <= to))
  return { longestMs: turns[0]?.ms ?? 0, longestOwnMs: own?.ms ?? 0 }
}

async function until(condition: () => boolean): Promise<void> {
  const deadline = performance.now() + 600_000
  for (; !condition(); await sleep(50)) {
    if (performance.now() > deadline) throw new Error('Upkeep did not finish in ten minutes.')
  }
}

function nextSync(dht: Dht): Promise<void> {
  const { rpc } = nodeOf(dht)
  const open = rpc.open.bind(rpc)
  let hasBegun = false
  rpc.open = (request) => {
    hasBegun ||= (request.method as unknown) === SYNC
    return open(request)
  }
  return until(() => hasBegun)
}

export const workload = {
  async fill({ folder, records }: { folder: string; records: number }): Promise<void> {
    const dht = await start(folder)
    const { local, store } = nodeOf(dht)
    const signer = await nodeCrypto.signer(randomBytes(32))
    await inPool([...Array(records).keys()], 256, async (index) => {
      const record = await signRecord(local, signer, {
        kind: 'open',
        name: utf8(`key ${index}`),
        writer: signer.publicKey,
        item: NO_BYTES,
        version: Date.now(),
        expiresAt: Date.now() + 24 * HOUR,
        deleted: false,
        value: randomBytes(VALUE_BYTES),
      })
      await store.put(withKeyId(local, record))
    })
    await dht.close()
  },

  async open(folder: string): Promise<{ startMs: number; memoryMb: number }> {
    const before = memoryMb()
    const startedAt = ownTimeMs()
    holder = await start(folder)
    return { startMs: ownTimeMs() - startedAt, memoryMb: memoryMb() - before }
  },

  /** From a client, over a socket. The first pass warms up. */
  async calls({
    records,
    samples,
  }: {
    records: number
    samples: number
  }): Promise<{ getMs: number; putMs: number }> {
    client = await createDht({ bootstrap: holder.addresses, client: true, transports: [websocket()] })
    const pass = async (name: string): Promise<{ getMs: number; putMs: number }> => ({
      getMs: await medianMs(samples, () => client.get(`key ${randomInt(records)}`)),
      putMs: await medianMs(samples, (index) => client.put(`${name} ${index}`, randomBytes(VALUE_BYTES))),
    })
    await pass('first')
    return pass('second').finally(() => client.close())
  },

  /** A newcomer is handed every record. Then an hour's upkeep is due: the two compare their records, and sweep out expired ones. */
  async upkeep(folder: string): Promise<Record<string, number>> {
    const { records } = holder.stats()
    const handover = await turnsDuring(async () => {
      const newcomer = await start(folder, { bootstrap: holder.addresses })
      await whenSettled(newcomer)
      await until(() => newcomer.stats().records >= records)
      await sleep(1000)
    })
    const hourly = await turnsDuring(async () => {
      const syncing = nextSync(holder)
      clock.skip(HOUR)
      await syncing
      await sleep(UPKEEP_MS)
    })
    return {
      handoverStallMs: handover.longestMs,
      hourlyStallMs: hourly.longestMs,
      ownStallMs: Math.max(handover.longestOwnMs, hourly.longestOwnMs),
    }
  },
}
