// What is done to one network, in that network's own process. It is the same for every DHT.
import { randomBytes, randomInt } from 'node:crypto'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { ownTimeMs } from '../own-time.ts'
import { median, percentile } from '../report.ts'
import { cpuMs } from '../worker.ts'
import { bittorrentDht } from './bittorrent-dht.ts'
import { type Item, type Kind, type MakeItem, VALUE_BYTES } from './contender.ts'
import { hyperdht } from './hyperdht.ts'
import { kadweb } from './kadweb.ts'
import { libp2p } from './libp2p.ts'
import { wire } from './wire.ts'

export const CONTENDERS = { kadweb, hyperdht, 'bittorrent-dht': bittorrentDht, libp2p }
export type Name = keyof typeof CONTENDERS

export const AT_ONCE = 32
const SILENT_SHARE = 0.3
/** A DHT that is slow takes fewer samples, and not more time. */
const PHASE_MS = 2500
const DEADLINE_MS = 10_000
const QUIET_TURNS = 4

export interface Phase {
  kind: Kind
  samples: number
}

export interface Outcome {
  p50: number
  p95: number
  perSecond: number
  /** Calls that succeeded before the deadline, in percent. */
  succeeded: number
  /** The rest are for one call, what it left running included. */
  messages: number
  cpuMs: number
  /** Nodes that held the value when its put returned. */
  holders: number
}

type Stored = Item & { value: Buffer }
/** Does what is not to be timed, and returns the call that is. */
type Prepare = (index: number) => Promise<() => Promise<boolean>>

let makeItem: MakeItem
let live: number[] = []
const stock: Record<Kind, Stored[]> = { immutable: [], signed: [] }
let dearestCallMs = 0

const anyOf = (nodes: readonly number[]): number => nodes[randomInt(nodes.length)] as number

/** Lets what a call left running finish, so that the next call is not charged for it. */
async function quiet(): Promise<void> {
  const until = performance.now() + 1000
  for (let turns = 0, seen = -1; turns < QUIET_TURNS && performance.now() < until; await nextTurn()) {
    turns = wire.messages === seen ? turns + 1 : 0
    seen = wire.messages
  }
}

/**
 * `lanes` calls run at once. Where calls mostly wait, for delay or for silent nodes, they start on a
 * schedule instead, far enough apart that they do not queue for the processor.
 */
async function measure(samples: number, lanes: number, prepare: Prepare): Promise<Outcome> {
  const waits = wire.oneWayMs > 0 || wire.silent.size > 0
  // Timers run on while a thread queues, so waiting is measured by the wall clock.
  const now = waits ? () => performance.now() : ownTimeMs
  const times: number[] = []
  let succeeded = 0
  let started = 0
  const [startedAt, cpuBefore, messagesBefore] = [now(), cpuMs(), wire.messages]
  const endsAt = performance.now() + PHASE_MS
  const wanted = (): boolean => started < samples && performance.now() < endsAt
  const once = async (): Promise<void> => {
    const call = await prepare(started++)
    let deadline: NodeJS.Timeout | undefined
    const isRight = await new Promise<boolean>((resolve) => {
      deadline = setTimeout(resolve, DEADLINE_MS, false)
      const calledAt = now()
      const index = times.push(DEADLINE_MS) - 1
      call()
        .catch(() => false)
        .then((result) => {
          times[index] = Math.min(DEADLINE_MS, now() - calledAt)
          resolve(result)
        })
    })
    clearTimeout(deadline)
    if (isRight) succeeded++
  }

  const running: Promise<void>[] = []
  if (waits) {
    for (; wanted(); await sleep(Math.max(20, 2 * dearestCallMs))) running.push(once())
  } else {
    const lane = async (): Promise<void> => {
      while (wanted()) await once().then(lanes === 1 ? quiet : undefined)
    }
    running.push(...Array.from({ length: lanes }, lane))
  }
  await Promise.all(running)
  const elapsedMs = now() - startedAt
  await quiet()
  return {
    p50: median(times),
    p95: percentile(times, 95),
    perSecond: (1000 * succeeded) / elapsedMs,
    succeeded: (100 * succeeded) / started,
    messages: (wire.messages - messagesBefore) / started,
    cpuMs: (cpuMs() - cpuBefore) / started,
    holders: Number.NaN,
  }
}

async function put({ kind, samples }: Phase): Promise<Outcome> {
  const holders: number[] = []
  const stored: Stored[] = []
  const outcome = await measure(samples, 1, async () => {
    const value = randomBytes(VALUE_BYTES)
    const item = { ...(await makeItem(kind, anyOf(live), value)), value }
    return async () => {
      await item.put()
      // Once the clock has been read, and before any socket is.
      process.nextTick(() => holders.push(live.filter(item.isHeldBy).length))
      stored.push(item)
      return true
    }
  })
  // While nodes are silent, gets are for values that were stored before.
  if (wire.silent.size === 0) stock[kind] = stored
  if (wire.silent.size === 0 && wire.oneWayMs === 0) dearestCallMs = outcome.cpuMs
  return { ...outcome, holders: median(holders) }
}

function get({
  kind,
  samples,
  lanes = 1,
  first,
}: Phase & { lanes?: number; first?: boolean }): Promise<Outcome> {
  const items = stock[kind]
  return measure(lanes === 1 ? Math.min(samples, items.length) : samples, lanes, async (index) => {
    const item = items[index % items.length] as Stored
    let reader = anyOf(live)
    for (let tries = 0; item.isHeldBy(reader); reader = anyOf(live)) {
      if (++tries > 100 * live.length) return () => Promise.resolve(false)
    }
    const read = (first && item.getFirst) || item.get
    return async () => item.value.equals((await read(reader)) ?? Buffer.alloc(0))
  })
}

export const workload = {
  async start({ name, size }: { name: Name; size: number }): Promise<void> {
    makeItem = await CONTENDERS[name](size)
    live = Array.from({ length: size }, (_, node) => node)
  },
  put,
  get,
  async delay(roundTripMs: number): Promise<void> {
    wire.oneWayMs = roundTripMs / 2
  },
  /** No goodbye and no reset: what these nodes send and are sent just vanishes. */
  async silence(): Promise<void> {
    for (let left = Math.round(live.length * SILENT_SHARE); left > 0; left--)
      wire.silent.add(live.splice(randomInt(live.length), 1)[0] as number)
  },
}
