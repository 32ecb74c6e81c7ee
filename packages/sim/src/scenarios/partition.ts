import { Calls, spread } from '../calls.ts'
import type { Figure } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { beginRead, DEFAULT_SAMPLES, type Published, randomValue, startWorld } from '../workload.ts'
import type { SimNode } from '../world.ts'

/** When each round of reads has begun its last, in seconds after healing. Only the final one has a target. */
const ROUNDS = [30, 60, 120, 300]
const ROUND_MS = 10 * SECOND
/** For each key, which sides write to it while the network is split, in order. */
const PATTERNS = [[0], [1], [0, 1], [1, 0]]

export async function partition(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, minutes = 10, progress } = settings
  const world = await startWorld(settings)
  const { scheduler, random } = world
  const cutOff = random.sample(world.nodes, world.everyone.length / 2)
  const sides = [world.nodes.filter((node) => !cutOff.includes(node)), cutOff]
  // Reads repair what they find stale, so each round has keys of its own.
  const keysPerRound = Math.ceil(samples / 20)
  const records = Array.from(
    { length: ROUNDS.length * keysPerRound },
    (_, index): Published => ({ kind: 'signed', key: `key-${index}`, value: new Uint8Array() }),
  )

  const writeAll = async (
    puts: Calls,
    overMs: number,
    sideOf: (index: number) => number | undefined,
  ): Promise<void> => {
    await spread(scheduler, records.length, overMs, (index) => {
      const side = sideOf(index)
      if (side === undefined) return
      const record = records[index] as Published
      const writer = random.pick(sides[side] as SimNode[])
      const value = randomValue(world)
      puts.begin(writer.host, async () => {
        await writer.dht.put(record.key, value)
        record.value = value
        return undefined
      })
    })
  }
  progress.phase('writing', scheduler)
  const earlyPuts = new Calls(scheduler, 'puts before the split')
  await writeAll(earlyPuts, MINUTE, () => random.below(2))
  await earlyPuts.finish(progress)

  progress.phase(`split for ${minutes} min`, scheduler)
  world.partition(cutOff)
  const puts = new Calls(scheduler, 'puts during the split')
  for (const turn of [0, 1]) {
    await writeAll(puts, (minutes * MINUTE) / 2, (index) => PATTERNS[index % PATTERNS.length]?.[turn])
  }
  await puts.finish(progress)

  progress.phase('healed', scheduler)
  world.heal()
  const healedMs = world.nowMs
  const figures: Figure[] = [puts.success()]
  for (const [round, seconds] of ROUNDS.entries()) {
    await world.advance(healedMs + seconds * SECOND - ROUND_MS - world.nowMs)
    const isFinal = round === ROUNDS.length - 1
    const own = records.slice(round * keysPerRound, (round + 1) * keysPerRound)
    const gets = new Calls(scheduler, `gets ${seconds} s after healing`)
    await spread(scheduler, isFinal ? samples : own.length, ROUND_MS, (index) =>
      beginRead(world, gets, own[index % own.length] as Published),
    )
    await gets.finish(progress)
    figures.push(gets.success(isFinal ? 100 : undefined, 'see the newest'))
  }
  return { figures }
}
