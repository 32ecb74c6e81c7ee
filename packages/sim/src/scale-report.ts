import { formatNumber, markdownTable, mean } from './figures.ts'
import { type Point, plot, type Series } from './plot.ts'
import type { Report } from './scenario.ts'
import type { ScalePoint } from './scenarios/scale.ts'

const PROJECTED_NODES = 1_000_000

/** Extends the least-squares line through the points, against the logarithm of size. */
export function project(points: readonly Point[], nodes: number): Point | undefined {
  const meanX = mean(points.map(([x]) => Math.log(x)))
  const meanY = mean(points.map(([, y]) => y))
  const slope =
    mean(points.map(([x, y]) => (Math.log(x) - meanX) * (y - meanY))) /
    mean(points.map(([x]) => (Math.log(x) - meanX) ** 2))
  return Number.isFinite(slope) ? [nodes, meanY + slope * (Math.log(nodes) - meanX)] : undefined
}

export function scaleReport(results: readonly ScalePoint[]): Report {
  const sizes = results.toSorted((a, b) => a.nodes - b.nodes)
  const series = (name: string, field: keyof ScalePoint): Series => {
    const points = sizes.map((size): Point => [size.nodes, size[field]])
    return { name, points, projected: project(points, PROJECTED_NODES) }
  }
  const hops = [series('immutable get', 'immutableGetHops'), series('findNode, longest path', 'findNodeHops')]
  const latency = [
    series('immutable get', 'immutableGetMs'),
    series('signed get', 'signedGetMs'),
    series('signed put', 'putMs'),
  ]
  const row = ({ name, points, projected }: Series, unit: string): string[] => [
    `${name}, ${unit}`,
    ...points.map(([, y]) => formatNumber(y)),
    projected ? formatNumber(projected[1]) : '–',
  ]
  return {
    table: markdownTable(
      [
        'nodes',
        ...sizes.map(({ nodes }) => formatNumber(nodes)),
        `${formatNumber(PROJECTED_NODES)}, projected`,
      ],
      [...hops.map((entry) => row(entry, 'mean hops')), ...latency.map((entry) => row(entry, 'p50 ms'))],
    ),
    svg: plot('Simulated hops and latency against network size, projected to a million nodes', [
      { title: 'Hops, mean', xLabel: 'nodes', series: hops },
      { title: 'Latency, median ms', xLabel: 'nodes', series: latency },
    ]),
  }
}
