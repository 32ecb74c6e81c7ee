import { chmod, mkdtemp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterEach, beforeEach, describe, expect, test } from 'vitest'
import { storageChecks } from '../../core/test/conformance/index.ts'
import { levelStorage } from '../src/index.ts'

let folder: string
beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), 'kadweb-level-'))
})
afterEach(() => rm(folder, { recursive: true }))

async function opened(path = folder) {
  const storage = levelStorage(path)
  await storage.open(() => {})
  return storage
}

const failure = (text: string) => ({ code: 'STORAGE_FAILED', message: expect.stringContaining(text) })

describe('conformance', () => {
  for (const { name, run } of storageChecks) test(name, () => run(() => levelStorage(folder)))
})

test('makes new and existing folders private', async () => {
  await chmod(folder, 0o755)
  for (const path of [folder, join(folder, 'new', 'nested é')]) {
    await (await opened(path)).close()
    expect((await stat(path)).mode & 0o777).toBe(0o700)
  }
})

test('refuses a locked folder and leaves its owner working', async () => {
  const owner = await opened()
  await expect(opened()).rejects.toMatchObject(failure('locked by another running node'))
  await owner.write([['key', Uint8Array.of(1)]])
  await owner.close()
  const next = await opened()
  expect(await next.get('key')).toEqual(Uint8Array.of(1))
  await next.close()
})

test.for(['notes.txt', '2024.log'])('leaves alone a folder that holds %s', async (name) => {
  await chmod(folder, 0o755)
  await writeFile(join(folder, name), 'mine')
  await expect(opened()).rejects.toMatchObject(failure(name))
  expect(await readdir(folder)).toEqual([name])
  expect(await readFile(join(folder, name), 'utf8')).toBe('mine')
  expect((await stat(folder)).mode & 0o777).toBe(0o755)
})

test('names a file that stands where the folder should be', async () => {
  await writeFile(join(folder, 'file'), '')
  await expect(opened(join(folder, 'file'))).rejects.toMatchObject(failure('a file is in the way'))
})

test('reports damage and keeps the data files', async () => {
  const storage = await opened()
  await storage.write([['key', Uint8Array.of(1)]])
  await storage.close()
  const current = await readFile(join(folder, 'CURRENT'))
  await writeFile(join(folder, 'CURRENT'), 'garbage')
  await expect(opened()).rejects.toMatchObject(failure('damaged'))
  await writeFile(join(folder, 'CURRENT'), current)
  const restored = await opened()
  expect(await restored.get('key')).toEqual(Uint8Array.of(1))
  await restored.close()
})

test('rejects calls after close', async () => {
  const storage = await opened()
  await storage.close()
  await expect(storage.write([['key', Uint8Array.of(1)]])).rejects.toMatchObject(failure('not open'))
  await expect(storage.get('key')).rejects.toMatchObject(failure('not open'))
})
