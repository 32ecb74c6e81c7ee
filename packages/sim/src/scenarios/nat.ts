import { Calls, spread } from '../calls.ts'
import { share } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { beginRead, DEFAULT_SAMPLES, easyPaceMs, type Published, publish, startWorld } from '../workload.ts'

export async function nat(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, progress } = settings
  const world = await startWorld(settings, { unlinkablePairs: 0.2 }, (index) => ({
    reachesOnlyServers: index % 10 === 9,
  }))
  const confined = world.nodes.filter(({ host }) => host.reachesOnlyServers)
  const others = world.nodes.filter(({ host }) => !host.reachesOnlyServers)
  const { records, puts } = await publish(world, settings, samples)

  progress.phase('reading', world.scheduler)
  const gets = new Calls(world.scheduler, 'gets')
  const confinedGets = new Calls(world.scheduler, 'further gets by server-only nodes')
  await spread(world.scheduler, records.length, easyPaceMs(world, records.length), (index) => {
    beginRead(world, gets, records[index] as Published)
    if (index % 5 === 0) beginRead(world, confinedGets, world.random.pick(records), confined)
  })
  await gets.finish(progress)
  await confinedGets.finish(progress)
  return {
    figures: [
      ...[puts, gets, confinedGets].flatMap((calls) => [
        calls.success(99.9),
        calls.latency(50),
        calls.latency(95),
      ]),
      share('server-only nodes serve', confined, (node) => node.dht.stats().serving),
      share('other nodes serve', others, (node) => node.dht.stats().serving),
    ],
  }
}
