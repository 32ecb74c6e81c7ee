import { digits, median, type Row } from '../report.ts'

/** Mid-tones, which show on a light page and on a dark one. */
const INK = '#78818c'
const OURS = '#2f81f7'
const PANEL = { width: 420, title: 36, line: 22, label: 105, bar: 240 }
const COLUMNS = 2

/** A panel of bars for each row, as an SVG document. Bars are to scale within a panel, up to its edge. */
export function barChart(rows: readonly Row[]): string {
  const panelHeight = PANEL.title + PANEL.line * Object.keys(rows[0]?.rounds ?? {}).length
  const [width, height] = [COLUMNS * PANEL.width, Math.ceil(rows.length / COLUMNS) * panelHeight + 8]
  const panels = rows.map((row, index) => {
    const [left, top] = [(index % COLUMNS) * PANEL.width, Math.floor(index / COLUMNS) * panelHeight]
    return `<g transform="translate(${left} ${top})">${panel(row)}</g>`
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" role="img"` +
      ` font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    '<title>Time for one call in kadweb and other DHTs. Shorter is better.</title>',
    ...panels,
    '</svg>\n',
  ].join('\n')
}

function panel({ name, rounds }: Row): string {
  const bars = Object.entries(rounds).map(([label, values = []]) => ({ label, value: median(values) }))
  // One far slower than the rest would flatten them, so its bar is cut and ends in an arrow.
  const [most = 0, second = most] = bars.map(({ value }) => value).sort((a, b) => b - a)
  const full = bars.length > 2 ? Math.min(most, 1.5 * second) : most
  const lines = bars.map(({ label, value }, index) => {
    const top = PANEL.title + index * PANEL.line
    const length = Math.max(1, Math.round(PANEL.bar * Math.min(1, value / full)))
    const end = value > full ? 'l8 7l-8 7' : 'v14'
    return (
      `<text x="${PANEL.label - 8}" y="${top + 12}" text-anchor="end">${label}</text>` +
      `<path d="M${PANEL.label} ${top}h${length}${end}h-${length}z" fill="${index === 0 ? OURS : INK}"/>` +
      `<text x="${PANEL.label + length + 12}" y="${top + 12}">${digits(value)}</text>`
    )
  })
  return `<text x="${PANEL.label}" y="26" font-weight="600">${name}</text>${lines.join('')}`
}
