import { Calls, spread } from '../calls.ts'
import { K, replicaCounts } from '../census.ts'
import { figure, percentile, share } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { beginRead, DEFAULT_SAMPLES, publish, startWorld } from '../workload.ts'

const REPAIR_TARGET_MS = 5 * MINUTE
const CENSUS_EVERY_MS = 10 * SECOND

export async function crash(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, progress } = settings
  const world = await startWorld(settings)
  const { records, puts } = await publish(world, settings, Math.ceil(samples / 2.5))
  await world.advance(30 * SECOND)

  progress.phase('half of the nodes die', world.scheduler)
  const crashMs = world.nowMs
  for (const node of world.random.sample(world.nodes, world.everyone.length / 2)) world.kill(node)
  // The other records are never read, so that no read can repair them.
  const read = records.slice(0, Math.ceil(records.length / 2))
  const gets = new Calls(world.scheduler, 'gets')
  await spread(world.scheduler, samples, 10 * SECOND, () => beginRead(world, gets, world.random.pick(read)))
  await gets.finish(progress)

  progress.phase('repairing', world.scheduler)
  const census = (): number[] => {
    const counts = replicaCounts(world.everyone)
    return records.map(({ key }) => counts.get(key) ?? 0)
  }
  const wanted = Math.min(K, world.everyone.length)
  let replicas = census()
  while (percentile(replicas, 0) < wanted && world.nowMs < crashMs + REPAIR_TARGET_MS) {
    await world.advance(Math.min(CENSUS_EVERY_MS, crashMs + REPAIR_TARGET_MS - world.nowMs))
    replicas = census()
  }
  return {
    figures: [
      puts.success(),
      gets.success(99.9),
      gets.latency(50),
      gets.latency(95, 2000),
      share('records are on all k closest again', replicas, (count) => count === wanted, 100),
      figure('fewest replicas among the k closest', percentile(replicas, 0)),
      figure('counted after', (world.nowMs - crashMs) / SECOND, 's', { atMost: REPAIR_TARGET_MS / SECOND }),
    ],
  }
}
