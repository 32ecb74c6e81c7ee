import { Calls, spread } from '../calls.ts'
import { figure } from '../figures.ts'
import { Conspiracy, LIES, type Lie } from '../liar.ts'
import type { Result, Settings } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import {
  DEFAULT_SAMPLES,
  easyPaceMs,
  fetchValue,
  type Published,
  pickReader,
  publish,
  randomValue,
  startWorld,
} from '../workload.ts'
import type { SimNode } from '../world.ts'

const LIAR_SHARE = 0.2
const FORGED = 'forged'

/** `only` makes every liar tell the same lie, which is worse for some lies than the mixture. */
export async function liars(settings: Settings): Promise<Result> {
  const { samples = DEFAULT_SAMPLES, minutes = 2, only, progress } = settings
  const world = await startWorld(settings)
  const { scheduler, random } = world
  const lying = random.sample(world.nodes, settings.liars ?? world.everyone.length * LIAR_SHARE)
  const honest = world.nodes.filter((node) => !lying.includes(node))

  // The first versions are written while all behave, so that the liars have true old records to serve.
  const count = Math.ceil(samples / 2)
  const writers = new Map<Published, SimNode>()
  const firstPuts = new Calls(scheduler, 'first puts')
  progress.phase('writing first versions', scheduler)
  await spread(scheduler, count, easyPaceMs(world, count), (index) => {
    const writer = random.pick(honest)
    const record: Published = { kind: 'signed', key: `key-${index}`, value: randomValue(world) }
    writers.set(record, writer)
    firstPuts.begin(writer.host, async () => void (await writer.dht.put(record.key, record.value)))
  })
  await firstPuts.finish(progress)
  await world.advance(5 * SECOND)

  progress.phase(`${lying.length} nodes lie`, scheduler)
  const conspiracy = new Conspiracy(lying)
  const lies = LIES.filter((lie) => (only ?? lie) === lie)
  for (const [index, liar] of lying.entries()) conspiracy.turn(liar, lies[index % lies.length] as Lie)
  await world.advance(minutes * MINUTE)

  const immutable = await publish(world, settings, count, () => 'immutable', honest)
  const overwrites = new Calls(scheduler, 'overwrites')
  const signedGets = new Calls(scheduler, 'signed gets')
  const immutableGets = new Calls(scheduler, 'immutable gets')
  const read = (gets: Calls, record: Published, oldValue?: Uint8Array): void => {
    const reader = pickReader(world, record.key, honest)
    if (!reader) return
    gets.begin(reader.host, async () => {
      const value = await fetchValue(reader, record)
      if (!value) return 'not found'
      if (Buffer.compare(value, record.value) === 0) return undefined
      return oldValue && Buffer.compare(value, oldValue) === 0 ? 'stale' : FORGED
    })
  }

  progress.phase('overwriting and reading', scheduler)
  const signed = [...writers]
  await spread(scheduler, count, 3 * easyPaceMs(world, count), (index) => {
    const [old, writer] = signed[index] as [Published, SimNode]
    const record = { ...old, value: randomValue(world) }
    overwrites.begin(writer.host, async () => {
      await writer.dht.put(record.key, record.value)
      // At once, before the background has had time to mend what the liars did to the write.
      read(signedGets, record, old.value)
      return undefined
    })
    const other = immutable.records[index]
    if (other) read(immutableGets, other)
  })
  for (const calls of [overwrites, signedGets, immutableGets]) await calls.finish(progress)

  const forged = [...signedGets.outcomes, ...immutableGets.outcomes].filter(({ fault }) => fault === FORGED)
  const caught = honest.reduce((sum, { dht }) => sum + dht.stats().invalid, 0)
  return {
    figures: [
      ...[immutable.puts, overwrites].flatMap((puts) => [
        puts.success(99),
        puts.latency(50),
        puts.latency(95),
      ]),
      ...[immutableGets, signedGets].flatMap((gets) => [
        gets.success(lying.length <= world.everyone.length * LIAR_SHARE ? 99.9 : 99, 'are right'),
        gets.latency(50),
        gets.latency(95),
      ]),
      figure('forged values returned', forged.length, '', { atMost: 0 }),
      figure('forged messages and records refused', caught),
    ],
  }
}
