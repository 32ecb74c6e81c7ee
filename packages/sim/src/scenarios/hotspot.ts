import { Calls, spread, traced } from '../calls.ts'
import { holdsCopy } from '../census.ts'
import { figure, labelled, percentile } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { type Cause, SECOND } from '../scheduler.ts'
import { faultOf, fetchValue, type Kind, type Published, publish, startWorld } from '../workload.ts'
import type { SimNode, World } from '../world.ts'

const RUSH_MS = 10 * SECOND

interface Load {
  gets: Calls
  /** The most messages that the reads brought to one node. */
  messages: number
  /** The most of any kind during the rush, beyond the median node's in a quiet spell. Upkeep comes in bursts. */
  withUpkeep: number
  /** The most reads that one node answered. */
  answers: number
}

export async function hotspot(settings: Settings): Promise<Result> {
  const uncached = await rush(
    await startWorld(settings, { defaults: { cache: false } }),
    settings,
    'immutable',
  )
  const world = await startWorld(settings)
  const cached = await rush(world, settings, 'immutable')
  // Signed records are never served from a cache, so one run shows their load.
  const signed = await rush(world, settings, 'signed')
  const loads = { 'immutable, no cache': uncached, 'immutable, cached': cached, signed }
  return {
    figures: [
      ...Object.entries(loads).flatMap(([label, { gets, messages, withUpkeep, answers }]) =>
        labelled(`${label}:`, [
          gets.success(99.9),
          gets.latency(50),
          figure('messages to the busiest node', messages),
          figure('the same with upkeep', withUpkeep),
          figure('answers from the busiest node', answers),
        ]),
      ),
      figure('caching cuts the most messages by', uncached.messages / cached.messages, '×', { atLeast: 5 }),
      figure('the same with upkeep', uncached.withUpkeep / cached.withUpkeep, '×'),
      figure('caching cuts the most answers by', uncached.answers / cached.answers, '×'),
    ],
  }
}

/** Every node reads one key once. A node that holds a copy by its turn sends nothing. */
async function rush(world: World, settings: Settings, kind: Kind): Promise<Load> {
  const record = (await publish(world, settings, 1, () => kind)).records[0] as Published
  await world.advance(RUSH_MS)
  const quiet = await messagesReceived(world, () => world.advance(RUSH_MS))

  settings.progress.phase(`everyone reads one ${kind} key`, world.scheduler)
  const readers = world.random.sample(world.nodes, world.nodes.length)
  const gets = new Calls(world.scheduler, 'gets')
  const answered = new Map<string, number>()
  const received = new Map<number, number>()
  const onReceived = (host: number): void => void received.set(host, (received.get(host) ?? 0) + 1)
  const busy = await messagesReceived(world, () =>
    spread(world.scheduler, readers.length, RUSH_MS, (index) => {
      const reader = readers[index] as SimNode
      if (kind === 'immutable' && holdsCopy(reader, record.key)) return
      const cause: Cause = { isSettled: false, onSent: () => {}, onReceived }
      world.scheduler.cause = cause
      gets.begin(reader.host, async () => {
        const [value, answers] = await traced(reader, () => fetchValue(reader, record))
        cause.isSettled = true
        for (const { peer } of answers) answered.set(peer, (answered.get(peer) ?? 0) + 1)
        return faultOf(value, record)
      })
    }),
  )
  await gets.finish(settings.progress)
  return {
    gets,
    messages: percentile([...received.values()], 100),
    withUpkeep: percentile(busy, 100) - percentile(quiet, 50),
    answers: percentile([...answered.values()], 100),
  }
}

async function messagesReceived(world: World, during: () => Promise<void>): Promise<number[]> {
  const before = world.everyone.map(({ host }) => ({ host, count: host.traffic.messagesReceived }))
  await during()
  return before.map(({ host, count }) => host.traffic.messagesReceived - count)
}
