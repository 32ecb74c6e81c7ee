import { Operator } from '@kadweb/core/keeper'
import { Bill } from '../bill.ts'
import { Calls, spread } from '../calls.ts'
import { figure, mean } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { type Cause, MINUTE, SECOND } from '../scheduler.ts'
import { beginRead, easyPaceMs, faultOf, fetchValue, publish, startWorld } from '../workload.ts'
import type { SimNode } from '../world.ts'

const READS_PER_WRITE = 5
const KEPT_WITHIN_MS = 5 * SECOND

/** What writes and reads cost a keeper, how well it knows the network's size, and what is left when all tabs die. */
export async function keeper(settings: Settings): Promise<Result> {
  const { samples = 1000, progress } = settings
  const world = await startWorld(settings, { defaults: { keep: undefined } })
  const server = world.servers[0] as SimNode
  const received = (bill: Bill, node: SimNode): number => bill.of(node).messagesReceived
  const meanTab = (bill: Bill): number => mean(world.nodes.map((tab) => received(bill, tab)))
  await world.run(new Operator(server.dht).survey())
  const sizeError = Math.abs(server.dht.stats().estimatedNodes / world.everyone.length - 1)
  const figures = [figure("error of the keeper's estimate of the size", 100 * sizeError, '%', { atMost: 30 })]

  const writes = Math.ceil(samples / READS_PER_WRITE)
  const writing = new Bill(world)
  const { records } = await publish(world, settings, writes)
  await world.advance(KEPT_WITHIN_MS)
  figures.push(
    figure('the keeper receives for a write', received(writing, server) / writes, 'messages'),
    figure('the same in bytes', writing.of(server).bytesReceived / writes, 'B'),
  )

  progress.phase(`${samples} reads`, world.scheduler)
  const reading = new Bill(world)
  const gets = new Calls(world.scheduler, 'gets')
  // The reads take seconds, and a node's own upkeep comes in bursts, so what they cause is counted apart.
  const brought = { keeper: 0, all: 0 }
  const onReceived = (host: number): void => {
    brought.all++
    if (host === server.host.index) brought.keeper++
  }
  await spread(world.scheduler, samples, easyPaceMs(world, samples), () => {
    const cause: Cause = { isSettled: false, onSent: () => {}, onReceived }
    world.scheduler.cause = cause
    return beginRead(world, gets, world.random.pick(records))?.then(() => {
      cause.isSettled = true
    })
  })
  await gets.finish(progress)
  figures.push(
    gets.success(100),
    figure('the keeper receives for a read', brought.keeper / samples, 'messages'),
    figure('that is, against the mean node', (brought.keeper * world.everyone.length) / brought.all, '×', {
      atMost: 3,
    }),
    figure('the same with upkeep', received(reading, server) / meanTab(reading), '×'),
  )

  const { records: last } = await publish(world, settings, Math.ceil(writes / 5))
  await world.advance(KEPT_WITHIN_MS)
  progress.phase('every tab dies', world.scheduler)
  for (const tab of [...world.nodes]) world.kill(tab)
  await world.advance(5 * MINUTE)
  const visitor = await world.addNode()
  const all = [...records, ...last]
  const faults = await world.run(
    Promise.all(all.map(async (record) => faultOf(await fetchValue(visitor, record), record))),
  )
  const lost = faults.filter(Boolean).length
  return {
    figures: [...figures, figure(`records lost with every tab, of ${all.length}`, lost, '', { atMost: 0 })],
  }
}
