// The provider that the app is handed, in the shape of y-websocket's.
import { type CallOptions, DhtError, optionsArgument } from '@kadweb/core'
import { invalid, nameArgument, textOf } from '@kadweb/core/toolkit'
import type { Space } from '@kadweb/spaces'
import { insidesOf } from '@kadweb/spaces/internal'
import { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { Connection, markOf } from './connection.ts'

const MAX_NAME_BYTES = 200

function documentName(name: unknown): string {
  if (typeof name !== 'string' || name === '') throw invalid('name', 'a string that is not empty', name)
  return textOf(nameArgument('name', name, MAX_NAME_BYTES))
}

export interface ProviderOptions {
  /** Tells this document from others in the space. Up to 200 bytes. Default: `'default'`. */
  name?: string
  /** By default the provider makes one, and destroys it with itself. */
  awareness?: Awareness
  /** With `false`, nothing happens until `connect()`. */
  connect?: boolean
  /** Fills a new document, once, however many open it together. It must give the same result wherever it runs. */
  initial?: (doc: Y.Doc) => void
}

export type ProviderStatus = 'connecting' | 'connected' | 'disconnected'

export interface ProviderEvents {
  status: { status: ProviderStatus }
  /** True once the document has all that is stored, and false when the connection has ended. */
  sync: boolean
  /** The same as `sync`. */
  synced: boolean
  /** The document has been deleted. The provider is destroyed next. */
  deleted: undefined
}

type Listener = (event: never) => void

const destroyed = (): DhtError =>
  new DhtError('CLOSED', 'This provider was destroyed, or its space was closed.')

/**
 * Shares a Yjs document with everyone who has the space's link, and stores it in the space.
 *
 * @example
 * ```ts
 * const doc = new Y.Doc()
 * const provider = new KadwebProvider(space, doc, { name: 'notes' })
 * await provider.whenLoaded
 * ```
 */
export class KadwebProvider {
  readonly #space: Space
  readonly #initial: ProviderOptions['initial']
  readonly #isolated: (listener: Listener) => Listener
  /** For each event, the app's listeners and what is called for them. */
  readonly #listeners = new Map<string, Map<Listener, Listener>>()
  readonly #cleanUps: (() => void)[]
  #connection: Connection | undefined
  #settleLoaded: (error?: unknown) => void = () => {}
  #status: ProviderStatus = 'disconnected'
  #isSynced = false
  #isDestroyed = false
  readonly doc: Y.Doc
  readonly name: string
  readonly awareness: Awareness
  /** This device's copy is in the document, also offline. Rejects with `CLOSED` if the provider is destroyed first. */
  readonly whenLoaded: Promise<void>

  constructor(space: Space, doc: Y.Doc, options?: ProviderOptions) {
    const given = optionsArgument(options, ['name', 'awareness', 'connect', 'initial'], 'KadwebProvider')
    const { name = 'default', awareness, connect = true, initial } = given
    const { port, closed } = insidesOf(space).session
    if (!(doc instanceof Y.Doc))
      throw invalid('doc', 'a Y.Doc, from the one copy of yjs that the app has', doc)
    if (awareness !== undefined && awareness?.doc !== doc)
      throw invalid('awareness', 'an Awareness of doc', awareness)
    if (typeof connect !== 'boolean') throw invalid('connect', 'true or false', connect)
    if (initial !== undefined && typeof initial !== 'function')
      throw invalid('initial', 'a function', initial)
    this.#space = space
    this.#initial = initial
    this.#isolated = (listener) => port.isolated(listener)
    this.doc = doc
    this.name = documentName(name)
    this.whenLoaded = new Promise((resolve, reject) => {
      this.#settleLoaded = (error) => (error ? reject(error) : resolve())
    })
    this.whenLoaded.catch(() => {})
    this.awareness = awareness ?? new Awareness(doc)
    const destroy = (): void => this.destroy()
    doc.on('destroy', destroy)
    this.#cleanUps = [closed.on(destroy), () => doc.off('destroy', destroy)]
    if (!awareness) this.#cleanUps.push(() => this.awareness.destroy())
    try {
      if (connect) this.connect()
    } catch (error) {
      destroy()
      throw error
    }
  }

  /** `connecting` until the server or a member has answered. Edits are meanwhile saved on this device. */
  get status(): ProviderStatus {
    return this.#status
  }

  /** Whether the document has had all that is stored, since the status became `connected`. */
  get synced(): boolean {
    return this.#isSynced
  }

  connect(): void {
    if (this.#isDestroyed) throw destroyed()
    if (this.#connection) return
    const connection: Connection = new Connection(insidesOf(this.#space), this, this.#initial, {
      loaded: (error) => this.#settleLoaded(error),
      answered: (isAnswered, isLevel) => {
        // Each listener may disconnect.
        const isCurrent = (): boolean => this.#connection === connection
        if (!isAnswered && this.#status === 'connected') this.#drop()
        if (isCurrent()) this.#setStatus(isAnswered ? 'connected' : 'connecting')
        if (isCurrent() && isLevel) this.#setSynced(true)
      },
      deleted: () => {
        this.disconnect()
        this.#emit('deleted', undefined)
        this.destroy()
      },
    })
    this.#connection = connection
    this.#setStatus('connecting')
  }

  /** Saves the edits so far. Until `connect()`, later ones are neither sent nor saved, and none come in. */
  disconnect(): void {
    const connection = this.#connection
    this.#connection = undefined
    connection?.stop()
    this.#drop()
  }

  /** Disconnects for good. It also happens when the document is destroyed, or the space or its node is closed. */
  destroy(): void {
    this.#isDestroyed = true
    this.disconnect()
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp()
    this.#listeners.clear()
    this.#settleLoaded(destroyed())
  }

  /** Returns its unsubscribe. */
  on<Name extends keyof ProviderEvents>(
    name: Name,
    listener: (event: ProviderEvents[Name]) => void,
  ): () => void {
    return this.#listen(name, listener, false)
  }

  once<Name extends keyof ProviderEvents>(
    name: Name,
    listener: (event: ProviderEvents[Name]) => void,
  ): () => void {
    return this.#listen(name, listener, true)
  }

  off<Name extends keyof ProviderEvents>(name: Name, listener: (event: ProviderEvents[Name]) => void): void {
    this.#listeners.get(name)?.delete(listener)
  }

  /** Any name is taken, since editors also listen for the events of other providers. */
  #listen(name: string, listener: Listener, isOnce: boolean): () => void {
    const call = this.#isolated(listener)
    const listeners = this.#listeners.get(name) ?? new Map<Listener, Listener>()
    const stop = (): void => void listeners.delete(listener)
    this.#listeners.set(name, listeners)
    listeners.set(listener, (event) => {
      if (isOnce) stop()
      call(event)
    })
    return stop
  }

  #emit<Name extends keyof ProviderEvents>(name: Name, event: ProviderEvents[Name]): void {
    for (const call of [...(this.#listeners.get(name)?.values() ?? [])]) call(event as never)
  }

  #drop(): void {
    const connection = this.#connection
    this.#setSynced(false)
    // A listener may have connected or disconnected by now.
    if (this.#connection === connection) this.#setStatus('disconnected')
  }

  #setStatus(status: ProviderStatus): void {
    if (status === this.#status) return
    this.#status = status
    this.#emit('status', { status })
  }

  #setSynced(isSynced: boolean): void {
    if (isSynced === this.#isSynced) return
    this.#isSynced = isSynced
    for (const name of ['synced', 'sync'] as const) this.#emit(name, isSynced)
  }
}

/** Deletes a document for everyone, and frees its room. Resolves as `space.delete` does. The name can be used again. */
export async function deleteDocument(space: Space, name: string, options?: CallOptions): Promise<void> {
  const { session, log } = insidesOf(space)
  const checked = documentName(name)
  await Promise.all([
    log('yjs', checked).delete(options),
    session.base && space.delete(markOf(checked), options),
  ])
}
