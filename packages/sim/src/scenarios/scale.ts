import { Calls, hopsOf, spread, traced } from '../calls.ts'
import { closestNodes } from '../census.ts'
import { type Figure, figure, labelled, mean, percentile, share } from '../figures.ts'
import type { Result, Settings } from '../scenario.ts'
import { SECOND } from '../scheduler.ts'
import {
  beginRead,
  DEFAULT_SAMPLES,
  easyPaceMs,
  faultOf,
  fetchValue,
  type Kind,
  type Published,
  pickReader,
  publish,
  startWorld,
} from '../workload.ts'
import type { World } from '../world.ts'

const SIZES = [100, 1000, 10_000]

/** One size's row for the plots. */
export interface ScalePoint {
  nodes: number
  findNodeHops: number
  immutableGetHops: number
  immutableGetMs: number
  signedGetMs: number
  putMs: number
}

export async function scale(settings: Settings): Promise<Result> {
  const figures: Figure[] = []
  const points: ScalePoint[] = []
  for (const nodes of settings.nodes ? [settings.nodes] : SIZES) {
    const [point, measured] = await measureSize({ ...settings, nodes }, nodes)
    points.push(point)
    figures.push(...labelled(`n=${nodes} `, measured))
  }
  return { figures, data: points }
}

async function measureSize(settings: Settings, nodes: number): Promise<[ScalePoint, Figure[]]> {
  const { samples = DEFAULT_SAMPLES } = settings
  const world = await startWorld(settings)
  const serving = share('nodes serve', world.everyone, (node) => node.dht.stats().serving)
  const stats = world.nodes.map((node) => node.dht.stats())
  const lookups = await findNodes(world, settings, samples)
  const signed = await writeAndRead(world, settings, 'signed', Math.ceil(samples / 5))
  const immutable = await writeAndRead(world, settings, 'immutable', Math.ceil(samples / 5))
  const withoutDials = await whileNoLinkOpens(world, settings, Math.ceil(samples / 25))
  const point: ScalePoint = {
    nodes,
    findNodeHops: mean(lookups.hops),
    immutableGetHops: mean(immutable.hops),
    immutableGetMs: immutable.gets.latencyMs(50),
    signedGetMs: signed.gets.latencyMs(50),
    putMs: signed.puts.latencyMs(50),
  }
  const hopLimit = Math.ceil(Math.log2(nodes))
  // The latency targets are set for 10,000 nodes, and a smaller network must do no worse.
  const figures = [
    serving,
    figure('links per node', mean(stats.map(({ links }) => links))),
    figure('contacts per node', mean(stats.map(({ contacts }) => contacts))),
    lookups.calls.success(99.9, 'is exact'),
    share(`findNode within ${hopLimit} hops`, lookups.hops, (hops) => hops <= hopLimit, 99.9),
    figure('findNode longest path, mean', point.findNodeHops, 'hops'),
    figure('findNode longest path, most', percentile(lookups.hops, 100), 'hops'),
    lookups.calls.latency(50),
    lookups.calls.latency(95),
    immutable.gets.success(99.9),
    figure('immutable gets, mean path', point.immutableGetHops, 'hops'),
    immutable.gets.latency(50, 160),
    immutable.gets.latency(95, 280),
    signed.gets.success(99.9),
    signed.gets.latency(50, 280),
    signed.gets.latency(95),
    ...[signed, immutable].flatMap(({ kind, puts }) =>
      labelled(kind, [puts.success(99.9), puts.latency(50, 500), puts.latency(95)]),
    ),
    ...withoutDials,
  ]
  return [point, figures]
}

/** A lookup's hops are those of the longest path that any of its answers took. */
async function findNodes(
  world: World,
  settings: Settings,
  count: number,
): Promise<{ calls: Calls; hops: number[] }> {
  settings.progress.phase(`${count} lookups`, world.scheduler)
  const calls = new Calls(world.scheduler, 'findNode')
  const hops: number[] = []
  const { everyone } = world
  await spread(world.scheduler, count, easyPaceMs(world, count), () => {
    const node = world.random.pick(world.nodes)
    const target = Buffer.from(world.random.bytes(20)).toString('hex')
    calls.begin(node.host, async () => {
      const [found, answers] = await traced(node, () => node.dht.findNode(target))
      const paths = answers.map((answer) => hopsOf(node, answer))
      hops.push(percentile(paths, 100))
      const isExact = closestNodes(everyone, target).every(({ id }, rank) => found[rank]?.id === id)
      return isExact ? undefined : 'inexact'
    })
  })
  await calls.finish(settings.progress)
  return { calls, hops }
}

/** Each record is read once, so that no cache flatters the figures. */
async function writeAndRead(
  world: World,
  settings: Settings,
  kind: Kind,
  count: number,
): Promise<{ kind: Kind; puts: Calls; gets: Calls; hops: number[] }> {
  const { records, puts } = await publish(world, settings, count, () => kind)
  await world.advance(5 * SECOND)
  settings.progress.phase(`reading ${kind} records`, world.scheduler)
  const gets = new Calls(world.scheduler, `${kind} gets`)
  const hops: number[] = []
  await spread(world.scheduler, records.length, easyPaceMs(world, count), (index) => {
    const record = records[index] as Published
    const reader = pickReader(world, record.key)
    if (!reader) return
    gets.begin(reader.host, async () => {
      const [value, answers] = await traced(reader, () => fetchValue(reader, record))
      const first = answers.find(({ result }) => result === 'value')
      if (first) hops.push(hopsOf(reader, first))
      return faultOf(value, record)
    })
  })
  await gets.finish(settings.progress)
  return { kind, puts, gets, hops }
}

/** A call that waited for a dial would now hang until the dial's deadline. */
async function whileNoLinkOpens(world: World, settings: Settings, count: number): Promise<Figure[]> {
  world.network.opensLinks = false
  const { records, puts } = await publish(world, settings, count)
  const gets = new Calls(world.scheduler, 'gets')
  await spread(world.scheduler, records.length, easyPaceMs(world, count), (index) =>
    beginRead(world, gets, records[index] as Published),
  )
  await gets.finish(settings.progress)
  const lookups = await findNodes(world, settings, count)
  const outcomes = [puts, gets, lookups.calls].flatMap((calls) => calls.outcomes)
  return [
    share(
      'with dials blocked, calls end within 3 s',
      outcomes,
      ({ fault, ms }) => (!fault || fault === 'inexact') && ms <= 3 * SECOND,
      100,
    ),
  ]
}
