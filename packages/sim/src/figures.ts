export type Target = { atLeast: number } | { atMost: number }

export interface Figure {
  name: string
  /** NaN if nothing was measured, which misses any target. */
  value: number
  unit: string
  target?: Target
}

export function figure(name: string, value: number, unit = '', target?: Target): Figure {
  return { name, value, unit, target }
}

export function labelled(label: string, figures: readonly Figure[]): Figure[] {
  return figures.map((entry) => ({ ...entry, name: `${label} ${entry.name}` }))
}

export function isMet({ value, target }: Figure): boolean {
  if (!target) return true
  return 'atLeast' in target ? value >= target.atLeast : value <= target.atMost
}

/** By nearest rank; `percent` is from 0 to 100. */
export function percentile(values: readonly number[], percent: number): number {
  const rank = Math.max(1, Math.ceil((percent * values.length) / 100))
  return Float64Array.from(values).sort()[rank - 1] ?? Number.NaN
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length
}

/** The percentage of `items` that pass, with the counts behind it in its name. */
export function share<T>(
  name: string,
  items: readonly T[],
  passes: (item: T) => boolean,
  atLeast?: number,
): Figure {
  const passed = items.filter(passes).length
  const target = atLeast === undefined ? undefined : { atLeast }
  return figure(`${name} (${passed} of ${items.length})`, (100 * passed) / items.length, '%', target)
}

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: Math.abs(value) >= 100 ? 0 : 2 })
}

export function formatFigures(figures: readonly Figure[]): string {
  const width = Math.max(...figures.map(({ name }) => name.length))
  const lines = figures.map((entry) => {
    const { name, value, unit, target } = entry
    const measured = `${name.padEnd(width)}  ${formatNumber(value).padStart(10)} ${unit.padEnd(5)}`
    if (!target) return measured.trimEnd()
    const bound = 'atLeast' in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`
    return `${measured}  ${bound.padEnd(8)} ${isMet(entry) ? 'ok' : 'MISSED'}`
  })
  return lines.join('\n')
}

/** The first column is text, and the others are numbers. */
export function markdownTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const widths = header.map((_, column) =>
    Math.max(4, ...[header, ...rows].map((row) => row[column]?.length ?? 0)),
  )
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column === 0 ? '-' : ':'))
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0] ?? 0) : cell.padStart(widths[column] ?? 0)
  return [header, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n')
}
