import { randomUUID } from 'node:crypto'
import { link, mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'
import { DhtError } from '@kadweb/core'
import { createDht } from 'kadweb'
import { fileProblem } from './failure.ts'
import { optional, text } from './flags.ts'

export const keyFileFlag = {
  keyFile: optional('FILE', text, 'Where the writer key is kept (default ~/.config/kadweb/writer-key)'),
}

/** The writer key in `file`. The first call makes it, and calls that race to do so all get the same one. */
export async function loadWriterKey(file = defaultKeyFile()): Promise<string> {
  try {
    const bytes = await readFile(file).catch(async (error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') throw error
      await createOnce(file, `${await exportedKey(undefined)}\n`)
      return readFile(file)
    })
    // PowerShell's `>` writes UTF-16. `trim` also drops a byte-order mark.
    const key = bytes.toString(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf16le' : 'utf8').trim()
    return await exportedKey(key).catch(() => {
      throw new Error('it does not hold a writer key')
    })
  } catch (cause) {
    const message = `Cannot use the key file ${file}: ${fileProblem(cause)}. Choose another with --key-file.`
    throw new DhtError('STORAGE_FAILED', message, { cause })
  }
}

function defaultKeyFile(): string {
  const { XDG_CONFIG_HOME, APPDATA } = process.env
  return join(XDG_CONFIG_HOME || APPDATA || join(homedir(), '.config'), 'kadweb', 'writer-key')
}

/** Has a node that is on no network check the key, or make one. */
async function exportedKey(writerKey: string | undefined): Promise<string> {
  const dht = await createDht({ writerKey })
  const key = dht.exportWriterKey()
  await dht.close()
  return key
}

/** A hard link appears whole or not at all, and unlike a rename never replaces the winner's file. */
async function createOnce(file: string, content: string): Promise<void> {
  const draft = `${file}.${randomUUID()}`
  await mkdir(dirname(file), { recursive: true, mode: 0o700 })
  try {
    await writeFile(draft, content, { mode: 0o600, flush: true })
    await link(draft, file).catch((error: NodeJS.ErrnoException) => {
      // Some file systems, such as FAT, have no hard links.
      return error.code === 'EEXIST' ? undefined : writeFile(file, content, { mode: 0o600, flag: 'wx' })
    })
  } finally {
    await rm(draft, { force: true })
  }
}
