// Sites of up to 60 tabs, and the seeds that once broke a promise.
import { expect, test } from 'vitest'
import { runChaos } from '../packages/sim/src/chaos/run.ts'

test.for([
  1, 4, 6, 7, 13, 17, 18, 20, 21, 22, 24, 29, 30, 35, 36, 38, 1007, 3027, 70022, 71103, 72344, 73351, 73441,
])('seed %i breaks no promise', async (seed) => {
  const story = await runChaos(seed)
  expect(story.violations, String(story)).toEqual([])
})
