// The limits that take too long to reach, lowered. lab/spaces.test.ts has a space of full size.
import { expect, test, vi } from 'vitest'
import { contents, fill, site } from './harness.ts'

vi.mock('../src/limits.ts', async (original) => ({
  ...(await original()),
  MAX_NAMES: 20,
  MAX_PAGES: 2,
  PAGE_FILL_BYTES: 10_000,
}))

test.for([
  ['names', 20, ''],
  ['pages', 2, 'x'.repeat(10_000)],
])('past the limit of %s a new name is refused, and an old one still works', async ([what, count, value]) => {
  const { nodes, run, create, open } = await site(2)
  const space = await create(nodes[0])
  await fill(space, count, 'n', () => value)
  await space.delete('n0')
  await expect(space.put('more', '')).rejects.toMatchObject({
    code: 'LIMIT_REACHED',
    message: expect.stringContaining(`at most ${count} ${what}`),
  })
  await space.put('n0', 'again')
  await run(space.synced())
  const entries = await contents(await open(nodes[1], space.readLink))
  expect([Object.keys(entries).length, entries.n0]).toEqual([count, 'again'])
})
