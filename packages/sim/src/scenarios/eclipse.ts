import { Calls, type Outcome, spread } from '../calls.ts'
import { type Placement, type RecordKind, Target } from '../chosen-ids.ts'
import { type Figure, figure, percentile, share } from '../figures.ts'
import { Conspiracy, type Lie } from '../liar.ts'
import { type Result, type Settings, SILENT } from '../scenario.ts'
import { MINUTE, SECOND } from '../scheduler.ts'
import { startWorld } from '../workload.ts'
import type { SimNode, World } from '../world.ts'

const PLACEMENTS: Placement[] = ['packed', 'spread']
const LIES: Lie[] = ['deny', 'stale', 'drop', 'clique', 'discreet']
const KINDS: RecordKind[] = ['open', 'owned', 'immutable']
export const ECLIPSE_PARTS = [...PLACEMENTS, ...LIES]
/** Up to so many hostile nodes, the figures have targets. */
const WITHSTOOD = 45
/** A watch that has not shown the newest value by then has failed. It renews itself about six times in that time. */
const WATCH_MS = 2 * MINUTE

interface Key {
  kind: RecordKind
  writer: SimNode
  /** The key, or an immutable record's value. */
  text: string
  hash?: string
}

interface Row {
  count: number
  placement: Placement
  lie: Lie
  puts: Outcome[]
  gets: Outcome[]
  watches: Outcome[]
  warned: number
}

/** Hostile nodes choose ids beside some keys, of which half were written before they came. */
export async function eclipse(settings: Settings): Promise<Result> {
  const { only, liars, samples = 20, progress } = settings
  const part = <T extends string>(all: T[]): T[] => (all.includes(only as T) ? [only as T] : all)
  const world = await startWorld(settings)
  const honest = [...world.nodes]
  const warnings: string[] = []
  for (const { dht } of honest)
    dht.on('warning', ({ code, message }) => code === 'KEY_CROWDED' && warnings.push(message))

  const counts = liars ? [liars] : [20, WITHSTOOD, 200]
  const rows: Row[] = []
  for (const count of counts) {
    for (const placement of part(PLACEMENTS)) {
      progress.phase(`${count} hostile nodes, ${placement}`, world.scheduler)
      const target = new Target(world)
      const newKeys = (): Key[] =>
        KINDS.map((kind) => {
          const writer = world.random.pick(honest)
          return { kind, writer, text: target.text(kind, writer) }
        })
      const attacks = part(LIES).map((lie) => ({ lie, early: newKeys(), late: newKeys() }))
      await world.run(Promise.all(attacks.flatMap(({ early }) => early.map((key) => write(key, 'old')))))
      const crowd = await target.surround(count, placement)
      await world.advance(MINUTE)
      for (const { lie, early, late } of attacks) {
        warnings.length = 0
        const outcomes = await attack(world, honest, { crowd, lie, early, late, samples })
        rows.push({ count, placement, lie, ...outcomes, warned: warnings.length })
        const faults = Object.entries(outcomes).flatMap(([calls, all]) =>
          all.flatMap(({ fault }) => (fault ? `${calls} ${fault}` : [])),
        )
        for (const fault of new Set(faults))
          progress.note(`${lie}: ${faults.filter((other) => other === fault).length} × ${fault}`)
      }
      await world.run(Promise.all(crowd.map(({ dht }) => dht.close())))
      for (const node of crowd) world.kill(node)
      await world.advance(30 * SECOND)
    }
  }
  return { table: tableOf(rows), figures: counts.flatMap((count) => figuresOf(count, rows)) }
}

async function write(key: Key, value: string): Promise<undefined> {
  const { kind, writer, text } = key
  if (kind === 'immutable') key.hash = (await writer.dht.putImmutable(text)).hash
  else await writer.dht.put(text, value, { owned: kind === 'owned' })
}

async function attack(
  world: World,
  honest: SimNode[],
  {
    crowd,
    lie,
    early,
    late,
    samples,
  }: { crowd: SimNode[]; lie: Lie; early: Key[]; late: Key[]; samples: number },
): Promise<Pick<Row, 'puts' | 'gets' | 'watches'>> {
  const { scheduler, random } = world
  const [puts, gets, watches] = [new Calls(scheduler, ''), new Calls(scheduler, ''), new Calls(scheduler, '')]
  const conspiracy = new Conspiracy(crowd)
  const undoings = crowd.map((liar) => conspiracy.turn(liar, lie))
  await world.advance(30 * SECOND)
  for (const key of late) puts.begin(key.writer.host, () => write(key, 'old'))
  await puts.finish(SILENT)

  const keys = [...early, ...late].filter(({ kind, hash }) => hash || kind !== 'immutable')
  const signed = keys.filter(({ kind }) => kind !== 'immutable')
  for (const { writer } of keys) conspiracy.learnFrom(writer)
  // No node reads a key twice, so what it has returned before is of no help.
  const readers = new Map(
    keys.map((key) => [
      key,
      random.sample(
        honest.filter((node) => node !== key.writer),
        2 * samples,
      ),
    ]),
  )
  const readerOf = (key: Key): SimNode => readers.get(key)?.pop() as SimNode

  // Half of the watches begin before the write, and are timed from it.
  const standing = signed.flatMap((key) =>
    Array.from({ length: samples / 2 }, () => watch(readerOf(key), key)),
  )
  await world.advance(5 * SECOND)
  const judge = ({ reader, sawNewest, stop }: Watch): unknown =>
    watches.begin(reader.host, () => {
      scheduler.after(WATCH_MS, stop)
      return sawNewest
    })
  for (const each of standing) judge(each)
  for (const key of signed) puts.begin(key.writer.host, () => write(key, 'new'))
  await puts.finish(SILENT)

  await spread(scheduler, samples, samples * 250, (index) => {
    for (const key of keys) {
      const reader = readerOf(key)
      gets.begin(reader.host, () => get(reader, key))
      if (key.kind !== 'immutable' && index % 2 === 1) judge(watch(readerOf(key), key))
    }
  })
  for (const calls of [gets, watches]) await calls.finish(SILENT)
  for (const undo of undoings) undo()
  return { puts: puts.outcomes, gets: gets.outcomes, watches: watches.outcomes }
}

function ownerOf({ kind, writer }: Key): { owner?: string } {
  return kind === 'owned' ? { owner: writer.dht.publicKey } : {}
}

async function get({ dht }: SimNode, key: Key): Promise<string | undefined> {
  if (key.hash) return (await dht.getImmutable(key.hash)) ? undefined : 'not found'
  const entry = await dht.get(key.text, ownerOf(key))
  return entry?.text() === 'new' ? undefined : entry ? 'stale' : 'not found'
}

interface Watch {
  reader: SimNode
  /** Resolves to a fault if it is stopped first. */
  sawNewest: Promise<string | undefined>
  stop(): void
}

function watch(reader: SimNode, key: Key): Watch {
  const changes = reader.dht.watch(key.text, ownerOf(key))
  const untilNewest = async (): Promise<string | undefined> => {
    for await (const entry of changes) if (entry.text() === 'new') return undefined
    return 'stale'
  }
  return { reader, sawNewest: untilNewest(), stop: () => void changes.return?.() }
}

function p95(outcomes: Outcome[]): number {
  return percentile(
    outcomes.map(({ ms }) => ms),
    95,
  )
}

function tableOf(rows: Row[]): string {
  const cell = (outcomes: Outcome[]): string =>
    `${outcomes.filter(({ fault }) => !fault).length}/${outcomes.length}, ${Math.round(p95(outcomes))} ms`
  const lines = rows.map(({ count, placement, lie, puts, gets, watches, warned }) =>
    [count, placement, lie, cell(puts), cell(gets), cell(watches), warned].join(' | '),
  )
  const head = 'hostile | ids | lie | puts, p95 | gets | watches | warnings'
  return [head, head.replace(/[^|]+/g, ' --- ').trim(), ...lines].map((line) => `| ${line} |`).join('\n')
}

function figuresOf(count: number, rows: Row[]): Figure[] {
  const isWithstood = count <= WITHSTOOD
  const isRight = ({ fault }: Outcome): boolean => !fault
  const own = rows.filter((row) => row.count === count)
  const overt = own.filter(({ lie }) => lie !== 'discreet')
  const discreet = own.filter(({ lie }) => lie === 'discreet').flatMap(({ gets }) => gets)
  const overtFigures = (calls: 'gets' | 'watches'): Figure[] => {
    const outcomes = overt.flatMap((row) => row[calls])
    return [
      share(`${count} hostile: ${calls} end on the newest`, outcomes, isRight, isWithstood ? 99 : undefined),
      figure(
        `${count} hostile: ${calls} p95`,
        p95(outcomes),
        'ms',
        isWithstood ? { atMost: 3000 } : undefined,
      ),
    ]
  }
  return [
    ...(overt.length > 0 ? [...overtFigures('gets'), ...overtFigures('watches')] : []),
    ...(discreet.length > 0 ? [share(`${count} discreet: gets end on the newest`, discreet, isRight)] : []),
  ]
}
