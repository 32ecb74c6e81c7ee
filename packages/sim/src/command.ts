// The simulator's command line.
import { writeFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { MAX_VALUE_BYTES, messageOf, useSharedSlabs } from '@kadweb/core'
import { figure, formatFigures, isMet } from './figures.ts'
import { LIES } from './liar.ts'
import { readResults } from './result-files.ts'
import { scaleReport } from './scale-report.ts'
import type { Report, Scenario, Settings } from './scenario.ts'
import { ECLIPSE_PARTS } from './scenarios/eclipse.ts'
import { SCENARIOS } from './scenarios/index.ts'
import type { ScalePoint } from './scenarios/scale.ts'
import { MINUTE } from './scheduler.ts'
import { terminalProgress } from './terminal-progress.ts'

export interface Command {
  run: Scenario
  /** What `--only` may name. */
  parts?: readonly string[]
  /** Draws its results for `plot`. */
  report?(data: unknown[]): Report
}

type Commands = ReadonlyMap<string, Command>

const OWN_COMMANDS: Record<string, Command> = {
  ...Object.fromEntries(Object.entries(SCENARIOS).map(([name, run]) => [name, { run }])),
  scale: { run: SCENARIOS.scale, report: (data) => scaleReport(data as ScalePoint[]) },
  chaos: { run: SCENARIOS.chaos, parts: ['keeper', 'no-keeper'] },
  liars: { run: SCENARIOS.liars, parts: LIES },
  eclipse: { run: SCENARIOS.eclipse, parts: ECLIPSE_PARTS },
  rooms: { run: SCENARIOS.rooms, parts: ['together', 'arriving'] },
}
const EXIT = { met: 0, missed: 1, misuse: 2 }
/** Below twice k, too few nodes lack a copy of a record to read it. */
const MIN_NODES = 40

const usage = (commands: Commands): string => `Usage: npm run sim -- SCENARIO [options]
       npm run sim -- plot RESULT.json... --out FILE.svg

Scenarios: ${[...commands.keys()].join(', ')}

  --nodes N     size of the network, at least ${MIN_NODES} (default 1000; scale and compare run 100, 1000 and 10000)
  --seed S      the same seed replays a run exactly (default 1)
  --seeds N     how many seeds chaos and spaces run, from S on (default 1 with --seed, else 100)
  --minutes M   virtual length of the main phase, where a scenario has one
  --samples N   how many calls lie behind the main figure
  --b B         bits resolved per level of the routing table, 1 to 5
  --loss P      the chance that a transmission is lost, up to 0.5
  --uplinks R   the tabs' rates in Mbit/s, or unlimited (default 1,5,20)
  --bytes N     the size of the values in uplinks (default 60000)
  --liars N     how many nodes lie, in liars and eclipse
  --only NAME   one part of a scenario${[...commands].map(([name, { parts }]) => (parts ? `\n                ${name}: ${parts.join(', ')}` : '')).join('')}
  --json        print the result as JSON

plot draws the JSON results of scale or compare, and prints their table.

Exits with 1 if a target is missed, and with 2 on misuse.`

function parseNumber(
  flag: string,
  text: string | undefined,
  min: number,
  max: number,
  whole = true,
): number | undefined {
  if (text === undefined) return undefined
  const value = text.trim() === '' ? Number.NaN : Number(text)
  if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value
  throw new Error(`--${flag} takes a ${whole ? 'whole ' : ''}number from ${min} to ${max}, not "${text}".`)
}

function parseUplinks(text: string | undefined): number[] | undefined {
  if (text === 'unlimited') return []
  return text?.split(',').map((rate) => 1e6 * (parseNumber('uplinks', rate, 0.064, 1e5, false) as number))
}

/** Throws on misuse. Returns the work to do, which resolves to the exit code. */
function parseCommand(args: string[], commands: Commands): () => Promise<number> {
  const text = { type: 'string' } as const
  const flag = { type: 'boolean' } as const
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      nodes: text,
      seed: text,
      seeds: text,
      minutes: text,
      samples: text,
      b: text,
      loss: text,
      uplinks: text,
      bytes: text,
      liars: text,
      only: text,
      out: text,
      json: flag,
      help: flag,
    },
  })
  if (values.help) {
    return async () => {
      console.log(usage(commands))
      return EXIT.met
    }
  }
  const [name = '', ...rest] = positionals
  if (name === 'plot') return parsePlot(rest, values.out, commands)
  const scenario = commands.get(name)
  if (!scenario) throw new Error(name ? `There is no scenario "${name}".` : 'Name a scenario.')
  if (rest.length > 0) throw new Error(`Unexpected argument "${rest[0]}".`)
  if (values.only !== undefined && !scenario.parts?.includes(values.only)) {
    throw new Error(`${name} has no part "${values.only}" for --only.`)
  }
  const settings: Settings = {
    only: values.only,
    seed: parseNumber('seed', values.seed, 0, Number.MAX_SAFE_INTEGER) ?? 1,
    seeds:
      parseNumber('seeds', values.seeds, 1, 1e7) ??
      ((name === 'chaos' || name === 'spaces') && !values.seed ? 100 : undefined),
    nodes: parseNumber('nodes', values.nodes, MIN_NODES, 1e6),
    minutes: parseNumber('minutes', values.minutes, 1, 1e4),
    samples: parseNumber('samples', values.samples, 1, 1e7),
    b: parseNumber('b', values.b, 1, 5),
    loss: parseNumber('loss', values.loss, 0, 0.5, false),
    uplinks: parseUplinks(values.uplinks),
    bytes: parseNumber('bytes', values.bytes, 1, MAX_VALUE_BYTES),
    liars: parseNumber('liars', values.liars, 1, 1e5),
    progress: terminalProgress(),
  }
  return () => run(name, scenario.run, settings, values.json ?? false)
}

function parsePlot(paths: string[], out: string | undefined, commands: Commands): () => Promise<number> {
  if (!out) throw new Error('plot needs --out FILE.svg.')
  const { scenario, data } = readResults(paths)
  const report = commands.get(scenario)?.report
  if (!report) throw new Error(`The results of ${scenario} cannot be drawn.`)
  const { table, svg } = report(data)
  return async () => {
    writeFileSync(out, svg)
    console.log(table)
    return EXIT.met
  }
}

async function run(name: string, scenario: Scenario, settings: Settings, asJson: boolean): Promise<number> {
  useSharedSlabs()
  const { figures: measured, data, table } = await scenario(settings)
  const isBudgeted = name === 'scale'
  const cpu = process.cpuUsage()
  const figures = [
    ...measured,
    figure('real time', performance.now() / MINUTE, 'min', isBudgeted ? { atMost: 15 } : undefined),
    figure('processor time', (cpu.user + cpu.system) / 1000 / MINUTE, 'min'),
    figure(
      'peak memory',
      (process.resourceUsage().maxRSS * 1024) / 1e9,
      'GB',
      isBudgeted ? { atMost: 8 } : undefined,
    ),
  ]
  const met = figures.every(isMet)
  const { progress: _, ...given } = settings
  const judged = figures.map((entry) => (entry.target ? { ...entry, met: isMet(entry) } : entry))
  const report = { scenario: name, ...given, met, figures: judged, data, table }
  if (table && !asJson) console.log(`${table}\n`)
  console.log(asJson ? JSON.stringify(report, undefined, 2) : formatFigures(figures))
  return met ? EXIT.met : EXIT.missed
}

/** Resolves to the exit code. `added` are scenarios from outside the simulator. */
export async function runCommand(args: string[], added: Record<string, Command> = {}): Promise<number> {
  const commands = new Map(Object.entries({ ...OWN_COMMANDS, ...added }))
  let work: () => Promise<number>
  try {
    work = parseCommand(args, commands)
  } catch (error) {
    console.error(`${messageOf(error)}\n\n${usage(commands)}`)
    return EXIT.misuse
  }
  return work()
}
