// Where a fetched file goes. A peer's name for it never leaves the folder, and nothing is overwritten.
import { access, constants, lstat, open, rename, rm, stat } from 'node:fs/promises'
import { dirname, extname, join, sep } from 'node:path'
import { DhtError } from '@kadweb/core'
import type { FileInfo } from '@kadweb/files'
import { fileProblem, misuse } from '../cli/failure.ts'

const PARTIAL_ENDING = '.kadweb-part'
/** File systems take 255 bytes, and a number may have to be added. */
const MAX_NAME_BYTES = 240
const MAX_EXTENSION_LENGTH = 16
const WINDOWS_DEVICE = /^(?=(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$))/i

export interface Destination {
  folder: string
  /** Set if the user has named the file. */
  path: string | undefined
  /** Named by the hash, so that a later run finds it. */
  partial: string
}

/** Fails now on what would otherwise fail after the download. */
export async function chooseDestination(hash: string, output = '.'): Promise<Destination> {
  const isFolder =
    output.endsWith('/') || output.endsWith(sep) || (await stat(output).catch(() => {}))?.isDirectory()
  const folder = isFolder ? output : dirname(output)
  try {
    await access(`${folder}${sep}.`, constants.W_OK)
    if (!isFolder && (await exists(output))) throw new Error('it exists already')
  } catch (error) {
    throw misuse(`Cannot save to ${output}: ${fileProblem(error)}.`)
  }
  const tag = `${hash.slice(0, 16)}${PARTIAL_ENDING}`
  return isFolder
    ? { folder, path: undefined, partial: join(folder, tag) }
    : { folder, path: output, partial: `${output}.${tag}` }
}

/** A plain, visible file name that is valid on every system. */
export function localName({ name, hash }: Pick<FileInfo, 'name' | 'hash'>): string {
  // A leading dot would plant a hidden settings file, and a leading dash a flag for the next `rm *`.
  const plain = name
    .replace(/[/\\:*?"<>|\p{Cc}]|^[.\-~ ]|[. ]$/gu, '_')
    .replace(WINDOWS_DEVICE, '_')
    .replace(/\.(?=kadweb-part$)/i, '_')
  const [stem, extension] = split(plain || hash)
  const characters = [...stem]
  while (Buffer.byteLength(characters.join('') + extension) > MAX_NAME_BYTES) characters.pop()
  return characters.join('') + extension
}

/** Gives the finished file its name, with a number if that is taken. Resolves to its path. */
export async function moveIntoPlace({ folder, path, partial }: Destination, file: FileInfo): Promise<string> {
  const [stem, extension] = split(localName(file))
  for (let number = 0; ; number++) {
    const target = path ?? join(folder, `${stem}${number ? ` (${number})` : ''}${extension}`)
    let claimed = false
    try {
      // Renaming replaces whatever is there, so the name is first claimed in a way that does not.
      await (await open(target, 'wx')).close()
      claimed = true
      await rename(partial, target)
      return target
    } catch (error) {
      if (claimed) await rm(target, { force: true })
      else if (!path && (await exists(target).catch(() => false))) continue
      const message = `Cannot save to ${target}: ${fileProblem(error)}. The download is in ${partial}.`
      throw new DhtError('STORAGE_FAILED', message, { cause: error })
    }
  }
}

function split(name: string): [stem: string, extension: string] {
  const extension = extname(name).length <= MAX_EXTENSION_LENGTH ? extname(name) : ''
  return [name.slice(0, name.length - extension.length), extension]
}

/** Also true of a symbolic link that leads nowhere. */
async function exists(path: string): Promise<boolean> {
  try {
    await lstat(path)
    return true
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return false
    throw error
  }
}
