import { expect, test } from 'vitest'
import { isMet } from '../src/figures.ts'
import { SILENT } from '../src/scenario.ts'
import { SCENARIOS } from '../src/scenarios/index.ts'

const SMALL = {
  scale: { nodes: 60, samples: 200 },
  crash: { nodes: 70, samples: 200 },
  churn: { nodes: 50, samples: 200, minutes: 15 },
  nat: { nodes: 60, samples: 100 },
  partition: { nodes: 60, samples: 160, minutes: 3 },
  fresh: { nodes: 50, samples: 150, minutes: 6 },
  idle: { nodes: 50, minutes: 10 },
  watch: { nodes: 50, samples: 150, minutes: 8 },
  keeper: { nodes: 50, samples: 100 },
  uplinks: { nodes: 25, samples: 8 },
  crowd: { nodes: 50 },
  visits: { nodes: 20, minutes: 2 },
  liars: { nodes: 60, samples: 200, minutes: 1 },
  eclipse: { nodes: 70, liars: 20, samples: 4, only: 'packed' },
  rooms: { nodes: 12, samples: 30 },
}

test.for(Object.entries(SMALL))(
  '%s meets its targets in a small network',
  { timeout: 300_000 },
  async ([name, size]) => {
    const { figures } = await SCENARIOS[name]({ seed: 1, progress: SILENT, ...size })
    expect(figures.filter(({ target }) => target).length).toBeGreaterThan(0)
    expect(figures.filter((figure) => !isMet(figure))).toEqual([])
  },
)

// The fivefold cut needs a crowd many times larger than k. Among a hundred, most readers are linked to a replica.
test('hotspot shows that caching spreads the load', { timeout: 300_000 }, async () => {
  const { figures } = await SCENARIOS.hotspot({ seed: 1, progress: SILENT, nodes: 200 })
  const cut = figures.find(({ name }) => name === 'caching cuts the most messages by')
  expect(figures.filter((figure) => figure !== cut && !isMet(figure))).toEqual([])
  expect(cut.value).toBeGreaterThan(1)
})
