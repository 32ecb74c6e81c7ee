import { expect, test } from 'vitest'
import { figure, formatFigures, isMet, percentile, share } from '../src/figures.ts'
import { plot } from '../src/plot.ts'
import { project } from '../src/scale-report.ts'

test('percentiles are by nearest rank', () => {
  const values = [50, 10, 200, 30]
  expect([0, 50, 51, 100].map((percent) => percentile(values, percent))).toEqual([10, 30, 50, 200])
})

test('99.9% allows one failure in a thousand, and no more', () => {
  const calls = Array.from({ length: 1000 }, (_, index) => index)
  expect(isMet(share('gets', calls, (index) => index >= 1, 99.9))).toBe(true)
  expect(isMet(share('gets', calls, (index) => index >= 2, 99.9))).toBe(false)
})

test('a figure without samples misses its target', () => {
  const figures = [share('gets', [], () => true, 99), figure('p50', percentile([], 50), 'ms', { atMost: 1 })]
  expect(formatFigures(figures).match(/MISSED/g)).toHaveLength(2)
})

test('the projection is linear in the logarithm of size, and needs two sizes', () => {
  const points = [100, 1000, 10_000].map((nodes) => [nodes, Math.log10(nodes)] as const)
  expect(project(points, 1e6)[1]).toBeCloseTo(6)
  expect(project(points.slice(0, 1), 1e6)).toBeUndefined()
})

test('a plot marks its projection, escapes its text and leaves out what was not measured', () => {
  const points = [
    [100, 1],
    [1000, Number.NaN],
    [10_000, 3],
  ] as const
  const svg = plot('a < b', [
    { title: 'hops', xLabel: 'nodes', series: [{ name: 'get', points, projected: [1e6, 5] }] },
  ])
  expect(svg).toContain('>projected<')
  expect(svg).toContain('a &lt; b')
  expect(svg).not.toContain('NaN')
})
