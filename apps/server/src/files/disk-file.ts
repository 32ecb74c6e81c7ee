import { constants } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { DhtError } from '@kadweb/core'
import type { FileStore } from '@kadweb/files'
import { fileProblem } from '../cli/failure.ts'

// Without O_NONBLOCK, opening a named pipe would wait for its other end.
const TO_READ = constants.O_RDONLY | constants.O_NONBLOCK
const TO_FILL = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW | constants.O_NONBLOCK

/** A regular file, read and written in place. */
export class DiskFile implements FileStore {
  readonly #handle: FileHandle
  readonly #changed = new AbortController()
  #path: string
  #frozen: { size: number; mtimeMs: number } | undefined
  readonly size: number

  private constructor(path: string, handle: FileHandle, size: number) {
    this.#path = path
    this.#handle = handle
    this.size = size
  }

  static async toRead(path: string): Promise<DiskFile> {
    const file = await DiskFile.#open(path, TO_READ)
    await file.freeze(path)
    return file
  }

  /** Creates the file, or keeps what it holds. */
  static toFill(path: string): Promise<DiskFile> {
    return DiskFile.#open(path, TO_FILL)
  }

  static async #open(path: string, flags: number): Promise<DiskFile> {
    const handle = await open(path, flags)
    const stats = await handle.stat()
    if (stats.isFile()) return new DiskFile(path, handle, stats.size)
    await handle.close()
    throw new Error(stats.isDirectory() ? 'it is a folder' : 'it is not a regular file')
  }

  /** Aborts once a read has failed. */
  get unreadable(): AbortSignal {
    return this.#changed.signal
  }

  /** From now on a change fails every read: peers would drop a source that sent them other bytes. */
  async freeze(path: string): Promise<void> {
    this.#path = path
    this.#frozen = await this.#handle.stat()
  }

  async read(position: number, length: number): Promise<Uint8Array> {
    try {
      const { buffer, bytesRead } = await this.#handle.read(
        Buffer.allocUnsafeSlow(length),
        0,
        length,
        position,
      )
      const then = this.#frozen
      const now = then && (await this.#handle.stat())
      if (bytesRead < length || now?.size !== then?.size || now?.mtimeMs !== then?.mtimeMs)
        throw new Error('it has changed')
      return buffer
    } catch (error) {
      this.#changed.abort(this.#failure('read', error))
      throw this.unreadable.reason
    }
  }

  async write(position: number, bytes: Uint8Array): Promise<void> {
    try {
      for (let done = 0; done < bytes.length; )
        done += (await this.#handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten
    } catch (error) {
      throw this.#failure('write', error)
    }
  }

  /** Cuts off whatever an earlier file of this name had beyond `size`, and waits for the disk. */
  async finish(size: number): Promise<void> {
    try {
      await this.#handle.truncate(size)
      await this.#handle.datasync()
    } catch (error) {
      throw this.#failure('write', error)
    }
  }

  close(): Promise<void> {
    return this.#handle.close()
  }

  #failure(action: string, cause: unknown): DhtError {
    return new DhtError('STORAGE_FAILED', `Cannot ${action} ${this.#path}: ${fileProblem(cause)}.`, { cause })
  }
}
