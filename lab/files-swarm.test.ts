// What the first sharer uploads when eight others start at once, all with the same uplink.
import { expect, test } from 'vitest'
import { randomFile, sha256 } from '../packages/files/test/harness.ts'
import { flashCrowd } from '../packages/files/test/uplink.ts'

test.each([
  // With only four pieces, the others have little to trade before the sharer has sent them all.
  [1, 0.25, 4],
  [4, 0.25, 2],
  [10, 0.5, 2],
  [50, 1, 2],
])('%d MB at %d MB/s costs the first sharer at most %d copies', async (megabytes, speed, bound) => {
  const file = randomFile(megabytes * 1e6)
  const { copies, uploaded, seconds } = await flashCrowd(file, speed * 1e6)
  console.log(`${megabytes} MB at ${speed} MB/s: ${uploaded.toFixed(2)} copies, ${seconds.toFixed(0)} s`)
  for (const copy of copies) expect(await sha256(copy)).toBe(await sha256(file))
  expect(uploaded).toBeLessThanOrEqual(bound)
})
