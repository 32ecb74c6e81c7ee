import { writeFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { messageOf, useSharedSlabs } from '@kadweb/core'
import { compare, OVERLAYS } from '../../../bench/overlays/compare.ts'
import { comparisonReport, type Row } from '../../../bench/overlays/report.ts'
import { figure, formatFigures, isMet } from './figures.ts'
import { LIES } from './liar.ts'
import { readResults } from './result-files.ts'
import { scaleReport } from './scale-report.ts'
import type { Scenario, Settings } from './scenario.ts'
import { SCENARIOS } from './scenarios/index.ts'
import type { ScalePoint } from './scenarios/scale.ts'
import { MINUTE } from './scheduler.ts'
import { terminalProgress } from './terminal-progress.ts'

const scenarios = new Map<string, Scenario>(Object.entries({ ...SCENARIOS, compare }))
const CHOICES_OF_ONLY: Record<string, readonly string[]> = { compare: Object.keys(OVERLAYS), liars: LIES }
const EXIT = { met: 0, missed: 1, misuse: 2 }
/** Below twice k, too few nodes lack a copy of a record to read it. */
const MIN_NODES = 40

const USAGE = `Usage: npm run sim -- SCENARIO [options]
       npm run sim -- plot RESULT.json... --out FILE.svg

Scenarios: ${[...scenarios.keys()].join(', ')}

  --nodes N     size of the network, at least ${MIN_NODES} (default 1000; scale and compare run 100, 1000 and 10000)
  --seed S      the same seed replays a run exactly (default 1)
  --minutes M   virtual length of the main phase, where a scenario has one
  --samples N   how many calls lie behind the main figure
  --b B         bits resolved per level of the routing table, 1 to 5
  --loss P      the chance that a transmission is lost, up to 0.5
  --only NAME   the one overlay to compare: ${Object.keys(OVERLAYS).join(', ')}
                or the one lie to tell: ${LIES.join(', ')}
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

/** Throws on misuse. Returns the work to do, which resolves to the exit code. */
function parseCommand(args: string[]): () => Promise<number> {
  const text = { type: 'string' } as const
  const flag = { type: 'boolean' } as const
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      nodes: text,
      seed: text,
      minutes: text,
      samples: text,
      b: text,
      loss: text,
      only: text,
      out: text,
      json: flag,
      help: flag,
    },
  })
  if (values.help) {
    return async () => {
      console.log(USAGE)
      return EXIT.met
    }
  }
  const [name = '', ...rest] = positionals
  if (name === 'plot') return parsePlot(rest, values.out)
  const scenario = scenarios.get(name)
  if (!scenario) throw new Error(name ? `There is no scenario "${name}".` : 'Name a scenario.')
  if (rest.length > 0) throw new Error(`Unexpected argument "${rest[0]}".`)
  if (values.only !== undefined && !CHOICES_OF_ONLY[name]?.includes(values.only)) {
    throw new Error(`${name} has no part "${values.only}" for --only.`)
  }
  const settings: Settings = {
    only: values.only,
    seed: parseNumber('seed', values.seed, 0, Number.MAX_SAFE_INTEGER) ?? 1,
    nodes: parseNumber('nodes', values.nodes, MIN_NODES, 1e6),
    minutes: parseNumber('minutes', values.minutes, 1, 1e4),
    samples: parseNumber('samples', values.samples, 1, 1e7),
    b: parseNumber('b', values.b, 1, 5),
    loss: parseNumber('loss', values.loss, 0, 0.5, false),
    progress: terminalProgress(),
  }
  return () => run(name, scenario, settings, values.json ?? false)
}

function parsePlot(paths: string[], out: string | undefined): () => Promise<number> {
  if (!out) throw new Error('plot needs --out FILE.svg.')
  const { scenario, data } = readResults(paths)
  const { table, svg } =
    scenario === 'scale' ? scaleReport(data as ScalePoint[]) : comparisonReport(data as Row[])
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
  const report = { scenario: name, ...given, met, figures: judged, data }
  if (table && !asJson) console.log(`${table}\n`)
  console.log(asJson ? JSON.stringify(report, undefined, 2) : formatFigures(figures))
  return met ? EXIT.met : EXIT.missed
}

let command: () => Promise<number>
try {
  command = parseCommand(process.argv.slice(2))
} catch (error) {
  console.error(`${messageOf(error)}\n\n${USAGE}`)
  process.exit(EXIT.misuse)
}
process.exitCode = await command()
