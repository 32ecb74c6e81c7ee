// What one node does about one file: the copies that it offers, its download, and its entries in the DHT.
import { type Dht, DhtError } from '@kadweb/core'
import type { FetchProgress, FetchToStoreOptions, FileSource } from './api.ts'
import { Bitfield } from './bitfield.ts'
import { Download } from './download.ts'
import { pieceCount } from './layout.ts'
import { Listing } from './listing.ts'
import type { Description } from './manifest.ts'
import { swarmName } from './messages.ts'
import { type Holding, Swarm } from './swarm.ts'

const filesByNode = /* @__PURE__ */ new WeakMap<Dht, Map<string, LocalFile>>()

/** Ends a download whose file has turned up on this node. */
export const SUPPLIED = /* @__PURE__ */ Symbol('supplied')
/** Owns the copy that the latest fetch made. A share owns its own. */
export const FETCHED = /* @__PURE__ */ Symbol('fetched')

function closedError(): DhtError {
  return new DhtError('CLOSED', 'This node is closed. Create a new one with createDht().')
}

function stoppedError(): DhtError {
  return new DhtError('CLOSED', 'The download was ended by stopSharing().')
}

export class LocalFile {
  readonly #swarm: Swarm
  readonly #stopWatching: () => void
  /** Whole copies, by owner. Peers are served from the latest. */
  readonly #copies = new Map<symbol, FileSource>()
  #download: Download | undefined
  #listing: Listing | undefined
  #ending: Promise<void> | undefined
  #stopped = false
  /** Resolves when the running download, if there is one, has ended in any way. */
  downloading: Promise<unknown> | undefined
  readonly progressListeners = new Set<(progress: FetchProgress) => void>()

  static find(dht: Dht, hash: string): LocalFile | undefined {
    return filesByNode.get(dht)?.get(hash)
  }

  static open(dht: Dht, hash: string): LocalFile {
    if (dht.status === 'closed') throw closedError()
    const files = filesByNode.get(dht) ?? new Map<string, LocalFile>()
    const file = files.get(hash) ?? new LocalFile(dht, hash)
    filesByNode.set(dht, files.set(hash, file))
    return file
  }

  private constructor(dht: Dht, hash: string) {
    this.#swarm = new Swarm(dht, hash, (source, error) => this.#unreadable(source, error))
    this.#stopWatching = dht.on('status', (status) => {
      if (status === 'closed') void this.#end(closedError())
      if (status === 'online') this.#listing?.renew()
    })
  }

  /** The file, if this node has all of it. */
  get whole(): Holding | undefined {
    return this.#copies.size > 0 ? this.#swarm.holding : undefined
  }

  get ended(): boolean {
    return this.#ending !== undefined
  }

  /** Downloads the file and keeps offering it. */
  async download(open: FetchToStoreOptions['store'], signal: AbortSignal | undefined): Promise<Description> {
    const download = new Download(this.#swarm, (progress) => {
      for (const listener of this.progressListeners) listener(progress)
    })
    const abort = (): void => download.fail(signal?.reason)
    signal?.addEventListener('abort', abort)
    this.#download = download
    const finish = async (): Promise<Description> => {
      try {
        const store = await download.run(open)
        if (this.ended) throw stoppedError()
        const { description } = this.#swarm.holding as Holding
        this.add(FETCHED, description, store)
        this.#listing?.renew()
        return description
      } catch (error) {
        if (this.#copies.size === 0) void this.#end(error)
        throw error
      } finally {
        signal?.removeEventListener('abort', abort)
        this.#download = this.downloading = undefined
      }
    }
    const finished = finish()
    this.downloading = finished.catch(() => {})
    return finished
  }

  add(owner: symbol, description: Description, source: FileSource): void {
    this.#download?.fail(SUPPLIED)
    this.#copies.delete(owner)
    this.#copies.set(owner, source)
    this.#swarm.hold({ description, source, have: Bitfield.full(pieceCount(description.info.size)) })
    this.#listing ??= new Listing(this.#swarm.dht, description)
  }

  /** Resolves once others can find this node by the file's hash, and the file by its name. */
  async publish(): Promise<void> {
    await this.#listing?.publish()
  }

  async remove(owner: symbol): Promise<void> {
    if (!this.#copies.delete(owner)) return this.#ending
    const source = [...this.#copies.values()].at(-1)
    if (source) this.#swarm.hold({ ...(this.#swarm.holding as Holding), source })
    else await this.#end()
  }

  stop(): Promise<void> {
    this.#stopped = true
    return this.#end()
  }

  /** Once the app has ended it, or closed the node, no fetch may take over or go on copying. */
  throwIfStopped(): void {
    if (this.#stopped) throw stoppedError()
    if (this.#swarm.dht.status === 'closed') throw closedError()
  }

  /** Never rejects: entries that cannot be withdrawn expire. */
  #end(reason: unknown = stoppedError()): Promise<void> {
    if (this.#ending) return this.#ending
    const { dht, hash, holding } = this.#swarm
    filesByNode.get(dht)?.delete(hash)
    this.#download?.fail(reason)
    this.#stopWatching()
    this.#swarm.close()
    this.#copies.clear()
    this.#swarm.holding = undefined
    const withdrawals = [
      holding && dht.unannounce(swarmName(hash)),
      this.#listing?.withdraw(),
      this.downloading,
    ]
    this.#ending = Promise.allSettled(withdrawals).then(() => {})
    return this.#ending
  }

  /** The file was changed or removed, so that copy can be offered no longer. */
  #unreadable(source: FileSource, error: unknown): void {
    if (this.#copies.size === 0) void this.#end(error)
    for (const [owner, copy] of this.#copies) if (copy === source) void this.remove(owner)
  }
}
