import { chmod, mkdir, readdir, stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { messageOf } from '@kadweb/core'

const LEVELDB_FILE = /^(CURRENT|LOCK|LOG|LOG\.old|MANIFEST-\d+|\d+\.(log|ldb|sst|dbtmp))$/
const SYSTEM_FILE = /^(\..*|lost\+found|Thumbs\.db|desktop\.ini)$/
const SPARE_BYTES = 256 * 1024

/** Makes the folder, readable by this user alone because it holds private keys. */
export async function preparePrivateFolder(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true, mode: 0o700 })
  const names = await readdir(folder)
  if (!names.includes('CURRENT')) {
    // A new LevelDB deletes every file that is named like one of its own, such as 2024.log.
    const foreign = names.find((name) => !LEVELDB_FILE.test(name) && !SYSTEM_FILE.test(name))
    const data = names.find((name) => /^\d+\.(log|ldb|sst)$/.test(name))
    if (foreign) throw new Error(`it holds other files, such as ${foreign}. Choose an empty or new folder`)
    if (data) throw new Error(`it holds ${data} but no CURRENT file. Restore it, or choose a new folder`)
  }
  // A mounted volume may belong to another user, whose choice of mode then stands.
  const { uid, mode } = await stat(folder)
  if (uid === process.getuid?.() && mode & 0o077) await chmod(folder, 0o700)
}

/** Reopening rewrites the log as a table. Without room for that, stay open: reads work and the lock holds. */
export async function checkRoomToRecover(folder: string): Promise<void> {
  const logs = (await readdir(folder)).filter((name) => name.endsWith('.log'))
  let neededBytes = SPARE_BYTES
  for (const name of logs) neededBytes += (await stat(join(folder, name))).size
  const { bavail, bsize } = await statfs(folder)
  if (bavail * bsize < neededBytes) throw new Error('No space left on device')
}

export function explain(error: unknown): string {
  let root = error
  while (root instanceof Error && root.cause) root = root.cause
  const code = (root as NodeJS.ErrnoException | undefined)?.code ?? ''
  const message = messageOf(root)
  if (/no space left|not enough space|quota exceeded/i.test(message)) {
    return 'the disk is full. Free some space; what was stored is intact'
  }
  if (/permission denied|read-only file system|not permitted/i.test(message)) {
    return `this user may not write there (${message})`
  }
  if (code === 'LEVEL_LOCKED') return 'it is locked by another running node. Give each node its own folder'
  if (code === 'EEXIST' || code === 'ENOTDIR') return 'a file is in the way. Give the path of a folder'
  if (/corruption/i.test(message)) return `it is damaged (${message}). Restore it, or choose a new folder`
  return message
}
