import { Calls, spread } from '../calls.ts'
import { figure, labelled, percentile } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { type Cause, MINUTE } from '../scheduler.ts'
import { Traffic } from '../traffic.ts'
import { alternating, beginRead, publish, startWorld, trafficFigures, write } from '../workload.ts'

/** Each node makes a call this often, and every tenth call is a put. */
const CALL_EVERY_MS = 5 * MINUTE

export async function idle(settings: Settings): Promise<Result> {
  // The default is long enough to take in the hourly refresh and republishing.
  const { minutes = 75, progress } = settings
  const world = await startWorld(settings)
  const { scheduler, random, everyone } = world
  const { records } = await publish(world, settings, everyone.length)

  progress.phase(`light use for ${minutes} min`, scheduler)
  const overMs = minutes * MINUTE
  const total = world.network.traffic.copy()
  const before = everyone.map(({ host }) => ({ host, traffic: host.traffic.copy() }))
  const calls = new Calls(scheduler, 'calls')
  const beginCall = (index: number): Promise<unknown> | undefined => {
    if (index % 10 !== 0) return beginRead(world, calls, random.pick(records))
    const writer = random.pick(world.nodes)
    return calls.begin(writer.host, () => write(world, writer, alternating(index / 10), records))
  }
  const ofCalls = new Traffic()
  const onSent = (bytes: number): void => {
    ofCalls.messagesSent++
    ofCalls.bytesSent += bytes
  }
  await spread(scheduler, Math.ceil((everyone.length * overMs) / CALL_EVERY_MS), overMs, async (index) => {
    const cause: Cause = { isSettled: false, onSent, onReceived: () => {} }
    scheduler.cause = cause
    await beginCall(index)
    cause.isSettled = true
  })
  const traffic = world.network.traffic.since(total)
  const handled = before.map(({ host, traffic: earlier }) => {
    const { messagesSent, messagesReceived } = host.traffic.since(earlier)
    return messagesSent + messagesReceived
  })
  await calls.finish(progress)

  const median = percentile(handled, 50)
  // Only payload is traced to its cause, so the bytes on the wire cannot be split.
  const upkeep = trafficFigures(traffic.since(ofCalls), everyone.length, overMs, 500).filter(
    ({ name }) => !name.endsWith('on the wire'),
  )
  return {
    figures: [
      calls.success(99.9),
      ...labelled('upkeep', upkeep),
      ...labelled('with calls', trafficFigures(traffic, everyone.length, overMs)),
      figure("busiest node's messages over the median's", percentile(handled, 100) / median, '×', {
        atMost: 5,
      }),
      figure("server's messages over the median's", (handled[0] as number) / median, '×'),
      figure("server's links", world.servers[0]?.dht.stats().links ?? 0),
    ],
  }
}
