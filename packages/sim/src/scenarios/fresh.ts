import type { Entry } from '@kadweb/core'
import { Calls, spread } from '../calls.ts'
import { figure } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { Turnover } from '../turnover.ts'
import { DEFAULT_SAMPLES, pickReader, startWorld } from '../workload.ts'
import type { SimNode } from '../world.ts'

const SHORT_TTL_MS = MINUTE
/** Nodes agree on the time only to within a round trip or so. */
const CLOCK_SLACK_MS = SECOND
const RETURNED = 'deleted or expired value returned'

interface Write {
  isDelete: boolean
  /** When a short-lived value expires, at the earliest and at the latest. Infinite for the rest. */
  expiresFromMs: number
  expiresByMs: number
  isResolved: boolean
}

/** A key with one writer. Each value is the index of its write. */
interface History {
  key: string
  owned: boolean
  writer: SimNode
  writes: Write[]
  isWriting: boolean
}

export async function fresh(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, minutes = 60, progress } = settings
  const world = await startWorld(settings)
  const { scheduler, random } = world
  const writers = random.sample(world.nodes, world.everyone.length / 20)
  const histories = Array.from(
    { length: Math.ceil(samples / 10) },
    (_, index): History => ({
      key: `key-${index}`,
      owned: index % 2 === 0,
      writer: random.pick(writers),
      writes: [],
      isWriting: false,
    }),
  )
  const writes = new Calls(scheduler, 'writes')
  const atOnce = new Calls(scheduler, 'gets begun as a write resolves')
  const later = new Calls(scheduler, 'gets begun later')

  const read = (gets: Calls, history: History): void => {
    const { key, owned, writer } = history
    const floor = history.writes.findLastIndex(({ isResolved }) => isResolved)
    const reader = floor < 0 ? undefined : pickReader(world, key)
    if (!reader) return
    const beganMs = world.nowMs
    gets.begin(reader.host, async () => {
      const entry = await reader.dht.get(key, owned ? { owner: writer.dht.publicKey } : {})
      return judge(history.writes, floor, entry, beganMs, world.nowMs)
    })
  }

  const write = (history: History): void => {
    if (history.isWriting) return
    history.isWriting = true
    const { key, owned, writer } = history
    const draw = random.fraction()
    const isDelete = draw < 0.2 && history.writes.length > 0
    const ttlMs = draw >= 0.85 ? SHORT_TTL_MS : undefined
    const lifeMs = ttlMs ?? Number.POSITIVE_INFINITY
    const record: Write = {
      isDelete,
      expiresFromMs: world.nowMs + lifeMs - CLOCK_SLACK_MS,
      expiresByMs: Number.POSITIVE_INFINITY,
      isResolved: false,
    }
    const value = String(history.writes.push(record) - 1)
    writes.begin(writer.host, async () => {
      try {
        await (isDelete ? writer.dht.delete(key, { owned }) : writer.dht.put(key, value, { owned, ttlMs }))
      } finally {
        history.isWriting = false
        record.expiresByMs = world.nowMs + lifeMs + CLOCK_SLACK_MS
      }
      record.isResolved = true
      read(atOnce, history)
      return undefined
    })
  }

  progress.phase(`writing under churn for ${minutes} min`, scheduler)
  const turnover = new Turnover(world, progress, writers)
  await spread(scheduler, 2 * samples, minutes * MINUTE, (index) => {
    if (index % 2 === 0) write(random.pick(histories))
    else read(later, random.pick(histories))
  })
  for (const calls of [writes, atOnce, later]) await calls.finish(progress)
  const returned = [...atOnce.outcomes, ...later.outcomes].filter(({ fault }) => fault === RETURNED)
  return {
    figures: [
      writes.success(),
      writes.latency(50),
      atOnce.success(99.9, 'see it or newer'),
      later.success(99.9, 'see it or newer'),
      figure('deleted or expired values returned', returned.length, '', { atMost: 0 }),
      ...turnover.figures(),
    ],
  }
}

/** `floor` is the last write that had resolved when the read began. */
function judge(
  writes: readonly Write[],
  floor: number,
  entry: Entry | undefined,
  beganMs: number,
  endedMs: number,
): string | undefined {
  if (!entry) {
    const mayBeGone = writes
      .slice(floor)
      .some(({ isDelete, expiresFromMs }) => isDelete || expiresFromMs <= endedMs)
    return mayBeGone ? undefined : 'not found'
  }
  const index = Number(entry.text())
  const seen = writes[index]
  if (!seen) return 'never written'
  const wasDeleted = writes.slice(index, floor + 1).some(({ isDelete, isResolved }) => isDelete && isResolved)
  if (wasDeleted || seen.expiresByMs < beganMs) return RETURNED
  return index < floor ? 'stale' : undefined
}
