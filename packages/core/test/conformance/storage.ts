import type { Storage } from '../../src/index.ts'
import { assert, assertBytes, type Check, pattern } from './check.ts'

/** Returns a Storage over one store: empty for each check, and the same store at every call within it. */
export type StorageSubject = () => Storage

type Reopen = () => Promise<Storage>

function check(
  name: string,
  body: (storage: Storage, reopen: Reopen) => Promise<void>,
): Check<StorageSubject> {
  return {
    name,
    async run(subject) {
      const warnings: Error[] = []
      let storage = subject()
      const open = () => storage.open((warning) => warnings.push(warning))
      await open()
      try {
        await body(storage, async () => {
          await storage.close()
          storage = subject()
          await open()
          return storage
        })
      } finally {
        await storage.close()
      }
      assert(!warnings.length, `a healthy store warned: ${warnings[0]?.message}`)
    },
  }
}

async function assertKeys(storage: Storage, prefix: string, expected: string[]): Promise<void> {
  const keys: string[] = []
  for await (const [key] of storage.entries(prefix)) keys.push(key)
  const [found, wanted] = [keys, expected].map((list) => JSON.stringify([...list].sort()))
  assert(found === wanted, `entries('${prefix}') gave ${found}, not ${wanted}`)
}

export const storageChecks: Check<StorageSubject>[] = [
  check('starts empty', async (storage) => {
    assert((await storage.get('missing')) === undefined, 'a missing key has a value')
    await assertKeys(storage, '', [])
  }),

  check('returns values byte for byte, from empty to large', async (storage) => {
    for (const length of [0, 1, 255, 70_000]) {
      await storage.write([[`key${length}`, pattern(length)]])
      assertBytes(await storage.get(`key${length}`), pattern(length), `the value of ${length} bytes`)
    }
  }),

  check('stores only the viewed part of a larger buffer', async (storage, reopen) => {
    await storage.write([['view', pattern(100).subarray(10, 20)]])
    assertBytes(await (await reopen()).get('view'), pattern(100).slice(10, 20), 'the view')
  }),

  check('takes any printable ASCII as a key', async (storage) => {
    const keys = Array.from({ length: 95 }, (_, index) => `k${String.fromCharCode(32 + index)}`)
    keys.push('__proto__', '../up', 'x'.repeat(2000))
    await storage.write(keys.map((key, index) => [key, pattern(4, index)]))
    for (const [index, key] of keys.entries()) assertBytes(await storage.get(key), pattern(4, index), key)
    await assertKeys(storage, '', keys)
  }),

  check('applies the changes of one write in order', async (storage) => {
    await storage.write([])
    await storage.write([
      ['replaced', pattern(4, 1)],
      ['replaced', pattern(4, 2)],
      ['removed', pattern(4)],
      ['removed', undefined],
      ['restored', undefined],
      ['restored', pattern(4, 3)],
    ])
    assertBytes(await storage.get('replaced'), pattern(4, 2), 'the replaced value')
    assertBytes(await storage.get('restored'), pattern(4, 3), 'the restored value')
    await assertKeys(storage, '', ['replaced', 'restored'])
  }),

  check('applies overlapping writes in the order of the calls', async (storage) => {
    await Promise.all(Array.from({ length: 200 }, (_, index) => storage.write([['key', pattern(8, index)]])))
    assertBytes(await storage.get('key'), pattern(8, 199), 'the last value')
  }),

  check('lists exactly the entries under a prefix', async (storage) => {
    const inside = ['r/', 'r/ ', 'r/a', 'r/~', 'r/~~~']
    await storage.write([...inside, 'r', 'r.', 'r0', 'R/a', 'ar/'].map((key) => [key, pattern(key.length)]))
    await assertKeys(storage, 'r/', inside)
    await assertKeys(storage, 'none', [])
    for await (const [key, value] of storage.entries('r/')) assertBytes(value, pattern(key.length), key)
  }),

  check('lists thousands of entries, and allows writes and an early exit meanwhile', async (storage) => {
    const keys = Array.from({ length: 2500 }, (_, index) => `many/${index}`)
    await storage.write(keys.map((key) => [key, pattern(16)]))
    let removed = ''
    for await (const [key] of storage.entries('many/')) {
      await storage.write([[key, undefined]])
      removed = key
      break
    }
    const rest = keys.filter((key) => key !== removed)
    assert(rest.length === 2499, 'no entry was listed')
    await assertKeys(storage, 'many/', rest)
  }),

  check('keeps writes and removals across a restart', async (storage, reopen) => {
    await storage.write([
      ['kept', pattern(32)],
      ['removed', pattern(32)],
    ])
    await storage.write([['removed', undefined]])
    const reopened = await reopen()
    assertBytes(await reopened.get('kept'), pattern(32), 'the kept value')
    await assertKeys(reopened, '', ['kept'])
  }),

  check('finishes a write that was under way at close', async (storage, reopen) => {
    const [, reopened] = await Promise.all([storage.write([['late', pattern(32)]]), reopen()])
    assertBytes(await reopened.get('late'), pattern(32), 'the late value')
  }),

  check('keeps the first shared value, if it shares', async (storage, reopen) => {
    if (!storage.share) return
    const [first, second] = await Promise.all([1, 2].map((seed) => storage.share?.('key', pattern(32, seed))))
    assert(first, 'share returned nothing')
    assertBytes(second, first, 'the second of two racing shares')
    assertBytes(await (await reopen()).share?.('key', pattern(32, 3)), first, 'the share after a restart')
  }),
]
