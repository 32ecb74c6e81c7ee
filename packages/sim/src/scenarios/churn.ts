import { Calls, spread } from '../calls.ts'
import { replicaCounts } from '../census.ts'
import { figure, percentile } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { Turnover } from '../turnover.ts'
import { alternating, beginRead, DEFAULT_SAMPLES, publish, startWorld, trafficFigures } from '../workload.ts'

export async function churn(settings: Settings): Promise<Result> {
  const { samples = 2 * DEFAULT_SAMPLES, minutes = 360, progress } = settings
  const world = await startWorld(settings)
  const size = world.everyone.length
  const publishers = world.random.sample(world.nodes, size / 20)
  // One record for each node, so that each holds about k.
  const { records, puts } = await publish(world, settings, size, alternating, publishers)
  await world.advance(5 * SECOND)

  progress.phase(`churning for ${minutes} min`, world.scheduler)
  const turnover = new Turnover(world, progress)
  for (const publisher of publishers) turnover.replace(publisher)
  const before = world.network.traffic.copy()
  const gets = new Calls(world.scheduler, 'gets')
  await spread(world.scheduler, samples, minutes * MINUTE, () =>
    beginRead(world, gets, world.random.pick(records)),
  )
  const traffic = world.network.traffic.since(before)
  await gets.finish(progress)

  const counts = replicaCounts(world.everyone)
  const replicas = records.map(({ key }) => counts.get(key) ?? 0)
  return {
    figures: [
      puts.success(),
      gets.success(99.9),
      gets.latency(50),
      gets.latency(95),
      figure('replicas among the k closest at the end, median', percentile(replicas, 50)),
      figure('replicas among the k closest at the end, fewest', percentile(replicas, 0)),
      ...turnover.figures(),
      ...trafficFigures(traffic, size, minutes * MINUTE),
    ],
  }
}
