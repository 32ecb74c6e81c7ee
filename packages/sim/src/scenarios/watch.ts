import { Calls, spread } from '../calls.ts'
import { figure, percentile, share } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { Turnover } from '../turnover.ts'
import { DEFAULT_SAMPLES, startWorld } from '../workload.ts'
import type { SimNode } from '../world.ts'

const WATCHERS_PER_KEY = 5
/** From the last put to the check that every watcher has it. */
const GRACE_MS = 2 * MINUTE

/** A key with one writer. Each value is the index of its put. */
interface Topic {
  key: string
  writer: SimNode
  putAtMs: number[]
  lastResolved: number
}

export async function watch(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, minutes = 60, progress } = settings
  const world = await startWorld(settings)
  const { scheduler, random } = world
  // Writers and watchers stay, while the replicas that they began with die round them.
  const spared = random.sample(world.nodes, Math.max(WATCHERS_PER_KEY, world.everyone.length / 20))
  const topics = spared.map(
    (writer, index): Topic => ({ key: `key-${index}`, writer, putAtMs: [], lastResolved: -1 }),
  )
  const delaysMs: number[] = []
  let outOfOrder = 0

  const watchers = topics.flatMap((topic) => {
    const others = spared.filter((node) => node !== topic.writer)
    return random.sample(others, WATCHERS_PER_KEY).map((node) => ({ node, topic, last: -1 }))
  })
  const follow = async (watcher: (typeof watchers)[number]): Promise<void> => {
    for await (const entry of watcher.node.dht.watch(watcher.topic.key)) {
      const index = Number(entry.text())
      if (index <= watcher.last) outOfOrder++
      else delaysMs.push(world.nowMs - (watcher.topic.putAtMs[index] as number))
      watcher.last = index
    }
  }
  for (const watcher of watchers) follow(watcher).catch((error) => progress.note(`a watch ended: ${error}`))
  await world.advance(10 * SECOND)

  progress.phase(`watching under churn for ${minutes} min`, scheduler)
  const turnover = new Turnover(world, progress, spared)
  const puts = new Calls(scheduler, 'puts')
  await spread(scheduler, Math.ceil(samples / 2), minutes * MINUTE, (step) => {
    const topic = topics[step % topics.length] as Topic
    const index = topic.putAtMs.push(world.nowMs) - 1
    puts.begin(topic.writer.host, async () => {
      await topic.writer.dht.put(topic.key, String(index))
      topic.lastResolved = Math.max(topic.lastResolved, index)
      return undefined
    })
  })
  await puts.finish(progress)
  await world.advance(GRACE_MS)

  const changes = watchers.reduce((sum, { topic }) => sum + topic.putAtMs.length, 0)
  return {
    figures: [
      puts.success(),
      figure('put to delivery p50', percentile(delaysMs, 50), 'ms', { atMost: 500 }),
      figure('put to delivery p95', percentile(delaysMs, 95), 'ms'),
      figure('put to delivery p99', percentile(delaysMs, 99), 'ms'),
      figure(`changes delivered (${delaysMs.length} of ${changes})`, (100 * delaysMs.length) / changes, '%'),
      figure('repeated or out of order', outOfOrder, '', { atMost: 0 }),
      share(
        'watchers end with the last version',
        watchers,
        ({ last, topic }) => last >= topic.lastResolved,
        100,
      ),
      ...turnover.figures(),
    ],
  }
}
