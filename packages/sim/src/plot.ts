export type Point = readonly [x: number, y: number]

export interface Series {
  name: string
  points: readonly Point[]
  /** Drawn dashed, from the last measured point. */
  projected?: Point
}

/** The x axis is logarithmic. */
export interface Panel {
  title: string
  xLabel: string
  logY?: boolean
  series: readonly Series[]
}

/** Mid-tones, which show on a light page and on a dark one. */
const INK = '#78818c'
const COLOURS = ['#2f81f7', '#d9730d', '#2ea043', '#a371f7', '#e5484d', '#12a5b8', '#b3940a']
/** A shape for each series, so that colour is not all that tells them apart. */
const MARKERS = [
  'm-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0',
  'm-4-4h8v8h-8z',
  'm0-5.5l5 9h-10z',
  'm0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z',
  'm0 5.5l5-9h-10z',
  'm5.5 0l-9 5v-10z',
  'm-5.5 0l9 5v-10z',
]
const PANEL = { width: 420, height: 300, left: 70, right: 36, top: 34, bottom: 50 }
const COLUMNS = 2
const LEGEND = { rowHeight: 22, entryWidth: 190 }

interface Axis {
  ticks: number[]
  place(value: number): number
}

/** Line plots in a grid above one legend, as an SVG document. */
export function plot(description: string, panels: readonly Panel[]): string {
  const names = [...new Set(panels.flatMap(({ series }) => series.map(({ name }) => name)))]
  const width = Math.min(COLUMNS, panels.length) * PANEL.width
  const legendTop = Math.ceil(panels.length / COLUMNS) * PANEL.height + LEGEND.rowHeight / 2
  const perRow = Math.floor((width - PANEL.left) / LEGEND.entryWidth)
  const height = legendTop + Math.ceil(names.length / perRow) * LEGEND.rowHeight
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" role="img"` +
      ` font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    `<title>${escaped(description)}</title>`,
    ...panels.flatMap((panel, index) => [
      `<g transform="translate(${(index % COLUMNS) * PANEL.width} ${Math.floor(index / COLUMNS) * PANEL.height})">`,
      ...drawPanel(panel, names),
      '</g>',
    ]),
    ...names.flatMap((name, style) => {
      const x = PANEL.left + (style % perRow) * LEGEND.entryWidth
      const y = legendTop + Math.floor(style / perRow) * LEGEND.rowHeight
      return [marker([x, y], style, false), text(x + 12, y + 4, name, 'start')]
    }),
    '</svg>\n',
  ].join('\n')
}

function drawPanel({ title, xLabel, logY, series }: Panel, names: readonly string[]): string[] {
  const [left, right] = [PANEL.left, PANEL.width - PANEL.right]
  const [top, bottom] = [PANEL.top, PANEL.height - PANEL.bottom]
  const isDrawable = ([, y]: Point): boolean => Number.isFinite(y) && (!logY || y > 0)
  const measured = series.flatMap(({ points }) => points).filter(isDrawable)
  const all = [...measured, ...series.flatMap(({ projected }) => (projected ? [projected] : []))]
  const xAxis = logAxis(
    all.map(([x]) => x),
    left,
    right,
  )
  const yAxis = (logY ? logAxis : linearAxis)(
    all.map(([, y]) => y),
    bottom,
    top,
  )
  const place = ([x, y]: Point): Point => [xAxis.place(x), yAxis.place(y)]

  const parts = [
    text(left, top - 14, title, 'start', ' font-weight="600" font-size="14"'),
    text((left + right) / 2, bottom + 38, xLabel, 'middle'),
    ...xAxis.ticks.map((tick) => text(xAxis.place(tick), bottom + 20, label(tick), 'middle')),
    ...yAxis.ticks.flatMap((tick) => [
      `<path d="M${left} ${yAxis.place(tick)}H${right}" stroke="${INK}" stroke-opacity=".3"/>`,
      text(left - 10, yAxis.place(tick) + 4, label(tick), 'end'),
    ]),
  ]
  if (all.length > measured.length) {
    const from = xAxis.place(Math.max(...measured.map(([x]) => x)))
    parts.push(
      `<path d="M${from} ${top}H${right}V${bottom}H${from}z" fill-opacity=".1"/>`,
      text((from + right) / 2, bottom - 8, 'projected', 'middle', ' font-style="italic"'),
    )
  }
  for (const { name, points, projected } of series) {
    const style = names.indexOf(name)
    const placed = points.filter(isDrawable).map(place)
    parts.push(line(placed, style, false), ...placed.map((point) => marker(point, style, false)))
    if (!projected) continue
    parts.push(
      line([...placed.slice(-1), place(projected)], style, true),
      marker(place(projected), style, true),
    )
  }
  return parts
}

function logAxis(values: readonly number[], from: number, to: number): Axis {
  const low = Math.floor(Math.log10(Math.min(...values)))
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(...values))) - low)
  return {
    ticks: Array.from({ length: decades + 1 }, (_, index) => 10 ** (low + index)),
    place: (value) => rounded(from + ((to - from) * (Math.log10(value) - low)) / decades),
  }
}

/** From zero, in steps of 1, 2 or 5 times a power of ten. */
function linearAxis(values: readonly number[], from: number, to: number): Axis {
  const highest = Math.max(...values) || 1
  const power = 10 ** Math.floor(Math.log10(highest / 5))
  const step = power * ([1, 2, 5].find((factor) => highest / (factor * power) <= 6) ?? 10)
  const steps = Math.ceil(highest / step)
  return {
    ticks: Array.from({ length: steps + 1 }, (_, index) => index * step),
    place: (value) => rounded(from + ((to - from) * value) / (steps * step)),
  }
}

function line(points: readonly Point[], style: number, isDashed: boolean): string {
  const dashes = isDashed ? ' stroke-dasharray="5 5"' : ''
  const colour = COLOURS[style % COLOURS.length]
  return `<polyline points="${points.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"${dashes}/>`
}

function marker([x, y]: Point, style: number, isHollow: boolean): string {
  const colour = COLOURS[style % COLOURS.length]
  const paint = isHollow ? `fill="none" stroke="${colour}" stroke-width="1.5"` : `fill="${colour}"`
  return `<path d="M${x} ${y}${MARKERS[style % MARKERS.length]}" ${paint}/>`
}

function text(x: number, y: number, content: string, anchor: string, attributes = ''): string {
  return `<text x="${x}" y="${rounded(y)}" text-anchor="${anchor}"${attributes}>${escaped(content)}</text>`
}

function label(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: 4 })
}

function rounded(value: number): number {
  return Math.round(value * 10) / 10
}

function escaped(content: string): string {
  return content.replaceAll('&', '&amp;').replaceAll('<', '&lt;')
}
