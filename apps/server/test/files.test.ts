import { randomBytes } from 'node:crypto'
import { appendFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { shareFile } from 'kadweb/files'
import { createTestnet } from 'kadweb/testing'
import { expect, onTestFinished, test } from 'vitest'
import { sizeText } from '../src/cli/output.ts'
import { localName } from '../src/files/destination.ts'
import { CLI, jsonLines, kadweb, launch, serve, startJson, tempFolder } from './harness.ts'

const PIECE_BYTES = 256 * 1024

/** Listening nodes in this process, and the options with which commands join them. */
async function network() {
  const { nodes, bootstrap, close } = await createTestnet(2)
  onTestFinished(close)
  return { node: nodes[0], options: { env: { KADWEB_BOOTSTRAP: bootstrap[0] } } }
}

test('share, search and fetch move a file between processes, and --share passes it on', async () => {
  const options = { env: { KADWEB_BOOTSTRAP: (await serve()).address } }
  const [from, to] = [tempFolder(), tempFolder()]
  const bytes = randomBytes(3_000_000)
  const name = 'Été à Paris.bin'
  writeFileSync(join(from, name), bytes)
  const sharer = await startJson(['share', join(from, name)], options)
  const { hash } = sharer.ready
  expect(sharer.ready).toEqual({ name, hash: expect.stringMatching(/^[0-9a-f]{64}$/), size: bytes.length })
  expect((await kadweb(['search', 'paris', 'ETE'], options)).stdout).toBe(`${hash}   3.0 MB  ${name}\n`)

  const second = await startJson(['fetch', hash, '-o', to, '--share'], options)
  expect(second.ready).toEqual({ ...sharer.ready, path: join(to, name) })
  expect((await sharer.stop('SIGINT')).code).toBe(0)
  const copy = join(to, 'copy')
  expect(await kadweb(['fetch', hash, '-o', copy], options)).toMatchObject({ code: 0, stdout: `${copy}\n` })
  expect(readdirSync(to).sort()).toEqual(['copy', name])
  for (const each of readdirSync(to)) expect(readFileSync(join(to, each)).equals(bytes)).toBe(true)

  expect((await second.stop()).code).toBe(0)
  const [searched, fetched] = await Promise.all([
    kadweb(['search', 'paris'], options),
    kadweb(['fetch', hash, '-o', to], options),
  ])
  expect(searched).toMatchObject({ code: 1, stdout: '' })
  expect(fetched).toMatchObject({ code: 1, stderr: expect.stringContaining('Nobody') })
  expect(readdirSync(to)).toHaveLength(2)
}, 120_000)

test('a killed fetch resumes, and fetches only what is missing or damaged', async () => {
  const { node, options } = await network()
  const folder = tempFolder()
  const bytes = randomBytes(40 * PIECE_BYTES + 1)
  let allowance = Number.POSITIVE_INFINITY
  let served = 0
  const read = async (position, length) => {
    served += length
    if (served > allowance) await new Promise(() => {})
    return bytes.subarray(position, position + length)
  }
  const { hash } = await shareFile(node, { size: bytes.length, read }, { name: 'big' })
  const partial = join(folder, `${hash.slice(0, 16)}.kadweb-part`)
  const piece = (of, index) => of.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES)
  const intact = () => {
    const held = readFileSync(partial)
    return [...Array(40).keys()].filter((index) => piece(held, index).equals(piece(bytes, index)))
  }

  allowance = served + 30 * PIECE_BYTES
  const first = launch([...CLI, 'fetch', hash, '-o', folder], options)
  await expect.poll(() => intact().length, { interval: 250, timeout: 40_000 }).toBeGreaterThan(20)
  await first.stop('SIGKILL')
  const held = readFileSync(partial)
  held[intact()[0] * PIECE_BYTES] ^= 1
  writeFileSync(partial, Buffer.concat([held, Buffer.alloc(bytes.length + 99 - held.length)]))
  const kept = intact().length

  allowance = Number.POSITIVE_INFINITY
  served = 0
  const second = await kadweb(['fetch', hash, '-o', folder], options)
  expect(second).toMatchObject({ code: 0, stderr: expect.stringContaining('Resuming') })
  expect(readFileSync(join(folder, 'big')).equals(bytes)).toBe(true)
  expect(served).toBeLessThanOrEqual(bytes.length - kept * PIECE_BYTES)
  expect(readdirSync(folder)).toEqual(['big'])
}, 120_000)

test("a peer's name for a file chooses no path, overwrites nothing and cannot steer the terminal", async () => {
  const { node, options } = await network()
  const outer = tempFolder()
  const folder = join(outer, 'inner')
  mkdirSync(folder)
  writeFileSync(join(folder, 'notes.txt'), 'mine')
  symlinkSync(join(outer, 'target'), join(folder, 'notes (1).txt'))
  const names = { '../notes\u001b[2J': '_._notes_[2J', 'notes.txt': 'notes (2).txt' }
  for (const [name, saved] of Object.entries(names)) {
    const { hash } = await shareFile(node, new Blob(['theirs']), { name })
    expect((await kadweb(['fetch', hash, '-o', folder], options)).stdout).toBe(`${join(folder, saved)}\n`)
    expect(readFileSync(join(folder, saved), 'utf8')).toBe('theirs')
  }
  expect(readFileSync(join(folder, 'notes.txt'), 'utf8')).toBe('mine')
  expect(readdirSync(outer)).toEqual(['inner'])
  const found = jsonLines((await kadweb(['search', 'notes', '--json'], options)).stdout)
  expect(found.map(({ name }) => name).sort()).toEqual(['.._notes_[2J', 'notes.txt'])
})

test.each([
  ['/a/b', '_a_b'],
  ['..\\..\\a', '_._.._a'],
  ['C:a', 'C_a'],
  ['..', '__'],
  ['.npmrc', '_npmrc'],
  ['-rf', '_rf'],
  ['NUL.txt', '_NUL.txt'],
  ['console.txt', 'console.txt'],
  ['a.exe ', 'a.exe_'],
  ['0123456789abcdef.kadweb-part', '0123456789abcdef_kadweb-part'],
  ['', 'the-hash'],
  [`${'日'.repeat(250)}.mp4`, `${'日'.repeat(78)}.mp4`],
])('the name %j is saved as %j', (name, saved) => {
  expect(localName({ name, hash: 'the-hash' })).toBe(saved)
})

test('sizes are rounded to three digits', () => {
  const sizes = [0, 999, 1000, 99_960, 999_600, 2 ** 36]
  expect(sizes.map(sizeText)).toEqual(['0 B', '999 B', '1.0 kB', '100 kB', '1.0 MB', '68.7 GB'])
})

test('a terminal gets a progress bar, also for an empty file', async () => {
  const { node, options } = await network()
  const { hash } = await shareFile(node, new Blob([]), { name: 'empty' })
  const folder = tempFolder()
  const line = [...CLI, 'fetch', hash, '-o', folder].map((word) => `'${word}'`).join(' ')
  const { stdout } = await launch(['script', '-qec', line, '/dev/null'], options).ended
  expect(stdout).toMatch(/\[#{24}\] 100% {2}0 B of 0 B/)
  expect(readFileSync(join(folder, 'empty'))).toHaveLength(0)
})

test('share ends, and says why, when its file changes', async () => {
  const { options } = await network()
  const folder = tempFolder()
  writeFileSync(join(folder, 'draft'), 'one')
  const sharer = await startJson(['share', join(folder, 'draft')], options)
  appendFileSync(join(folder, 'draft'), 'two')
  const fetched = await kadweb(['fetch', sharer.ready.hash, '-o', folder], options)
  expect(await sharer.ended).toMatchObject({ code: 5, stderr: expect.stringContaining('it has changed') })
  expect(fetched.code).toBe(1)
  expect(readdirSync(folder)).toEqual(['draft'])
})

test('mistakes are refused before the command joins', async () => {
  const folder = tempFolder()
  const taken = join(folder, 'taken')
  writeFileSync(taken, 'mine')
  const hash = 'a'.repeat(64)
  const options = { env: { KADWEB_BOOTSTRAP: (await serve()).address } }
  const mistakes = [
    [['share', join(folder, 'absent')], 'no such file'],
    [['share', folder], 'it is a folder'],
    [['fetch', 'abc'], '64 hex digits'],
    [['fetch', hash, '-o', taken], 'exists already'],
    [['fetch', hash, '-o', join(folder, 'absent/')], 'no such file'],
    [['fetch', hash, '-o', join(taken, 'below')], 'not a directory'],
  ]
  for (const [args, message] of mistakes)
    expect(await kadweb(args, options)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) })
  expect(readFileSync(taken, 'utf8')).toBe('mine')
})
