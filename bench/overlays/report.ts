import { markdownTable, type Panel, plot, type Report } from '@kadweb/sim'

export interface Phase {
  lookups: number
  foundPercent: number
  /** Of the lookups that found the item. */
  p50Ms: number
  p95Ms: number
  messagesPerLookup: number
  /** The lookup messages that the busiest node received, for each lookup in the network. */
  busiestPerLookup: number
  /** The other messages that the mean node sent. */
  upkeepPerMinute: number
}

export interface Row {
  overlay: string
  nodes: number
  meanState: number
  mostState: number
  steady: Phase
  popular: Phase
  churn: Phase
  hubDead: Phase
}

type Column = [heading: string, cell: (row: Row) => string]

/** What was not measured is NaN, or null once it has been through JSON. */
function shown(value: number, maximumFractionDigits = value < 1 ? 2 : value < 10 ? 1 : 0): string {
  return Number.isFinite(value) ? value.toLocaleString('en-US', { maximumFractionDigits }) : '–'
}

function lookupColumns(name: 'steady' | 'popular' | 'churn' | 'hubDead'): Column[] {
  return [
    ['found, %', (row) => shown(row[name].foundPercent, 1)],
    ['p50 / p95, ms', (row) => `${shown(row[name].p50Ms)} / ${shown(row[name].p95Ms)}`],
    ['messages', (row) => shown(row[name].messagesPerLookup)],
    ['busiest', (row) => shown(row[name].busiestPerLookup)],
  ]
}

const TABLES: Record<string, Column[]> = {
  Steady: [
    ...lookupColumns('steady'),
    ['upkeep', ({ steady }) => shown(steady.upkeepPerMinute)],
    ['state, mean / most', (row) => `${shown(row.meanState)} / ${shown(row.mostState)}`],
  ],
  'Popular items': lookupColumns('popular'),
  'Under churn': [...lookupColumns('churn'), ['upkeep', ({ churn }) => shown(churn.upkeepPerMinute)]],
  'After the best-connected node dies': lookupColumns('hubDead'),
}

export function comparisonReport(results: readonly Row[]): Report {
  const overlays = [...new Set(results.map(({ overlay }) => overlay))]
  const rowsOf = (name: string): Row[] =>
    results.filter(({ overlay }) => overlay === name).sort((a, b) => a.nodes - b.nodes)
  const tables = Object.entries(TABLES).map(([title, columns]) => {
    const cells = overlays
      .flatMap(rowsOf)
      .map((row, index, rows) => [
        rows[index - 1]?.overlay === row.overlay ? '' : row.overlay,
        shown(row.nodes),
        ...columns.map(([, cell]) => cell(row)),
      ])
    return `### ${title}\n\n${markdownTable(['overlay', 'nodes', ...columns.map(([heading]) => heading)], cells)}`
  })
  const panel = (title: string, value: (row: Row) => number): Panel => ({
    title,
    xLabel: 'nodes',
    logY: true,
    series: overlays.map((name) => ({ name, points: rowsOf(name).map((row) => [row.nodes, value(row)]) })),
  })
  return {
    table: tables.join('\n\n'),
    svg: plot('Simulated latency, lookup cost, load and upkeep of each overlay against network size', [
      panel('Latency under churn, median ms', ({ churn }) => churn.p50Ms),
      panel('Messages per lookup', ({ steady }) => steady.messagesPerLookup),
      panel("Busiest node's messages per lookup", ({ steady }) => steady.busiestPerLookup),
      panel('Upkeep under churn, messages a minute', ({ churn }) => churn.upkeepPerMinute),
    ]),
  }
}
