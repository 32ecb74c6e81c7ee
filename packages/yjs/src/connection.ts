// Keeps a Y.Doc and its log alike, from a provider's `connect` to its `disconnect`.
import type { LogEntry } from '@kadweb/spaces'
import { type Births, birthsOf, LoggedDocument, type SpaceInsides } from '@kadweb/spaces/internal'
import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { type Change, changeOf, merge, updateBeyond } from './change.ts'
import { Coverage } from './coverage.ts'
import { Cursors } from './cursors.ts'
import { Inbox } from './inbox.ts'
import { initialUpdate } from './initial.ts'

/** Deleting this name of the map hides a document's pieces of format 1. The map, unlike the log, is known as soon as the space is open. */
export const markOf = (name: string): string => `yjs/${name}/0/0`

export interface Observer {
  loaded(error?: unknown): void
  /** `isLevel`: the document has all that is stored. */
  answered(isAnswered: boolean, isLevel: boolean): void
  deleted(): void
}

/** It is also the origin of the changes that come from others. */
interface Provider {
  readonly doc: Y.Doc
  readonly name: string
  readonly awareness: Awareness
}

export class Connection {
  readonly #space: SpaceInsides
  readonly #provider: Provider
  readonly #observer: Observer
  readonly #document: LoggedDocument
  readonly #births: Births
  readonly #inbox: Inbox
  readonly #cursors: Cursors
  /** What the document has of the log and of the pieces beneath it. */
  readonly #stored = new Coverage()
  readonly #ids = new WeakMap<Change, string>()
  readonly #seenPieces = new Set<string>()
  readonly #stops: (() => void)[]
  #initial: ((doc: Y.Doc) => void) | undefined
  /** What came into the document from elsewhere before the log did, which mostly has it too. */
  #earlier: Coverage | undefined
  #arePiecesDue = true
  #isLoaded = false
  #isEmpty = true
  #isApplying = false
  #mayReport = false

  constructor(
    space: SpaceInsides,
    provider: Provider,
    initial: ((doc: Y.Doc) => void) | undefined,
    observer: Observer,
  ) {
    const { session } = space
    const { doc, name, awareness } = provider
    this.#space = space
    this.#provider = provider
    this.#observer = observer
    this.#initial = session.isReadOnly ? undefined : initial
    this.#inbox = new Inbox(doc)
    this.#earlier = Coverage.ofDoc(doc)
    const document = new LoggedDocument(session, space.log('yjs', name), {
      take: (entries) => this.#take(entries),
      snapshot: () => updateBeyond(doc),
      merge,
      deleted: () => {
        this.#earlier = undefined
        observer.deleted()
      },
      failed: (error) => {
        document.warn('STORAGE_FAILED', 'could not be loaded', error)
        observer.loaded(error)
      },
    })
    this.#document = document
    this.#births = birthsOf(session, space.map, document.feed.shelf)
    this.#cursors = new Cursors(document, awareness, provider)
    const edited = (update: Uint8Array, origin: unknown, _: Y.Doc, { local }: Y.Transaction): void => {
      if (origin !== provider) this.#edited(update, local)
    }
    doc.on('update', edited)
    // Where another provider has the answer already, the app still gets the time to attach its listeners.
    const timer = session.port.scheduler.after(0, () => {
      this.#mayReport = true
      document.feed.stir()
    })
    const stopBase = session.base?.changed.on((entry) => {
      if (entry !== undefined) this.#arePiecesDue = true
      else document.feed.stir()
    })
    this.#stops = [() => doc.off('update', edited), () => timer.cancel(), () => stopBase?.()]
  }

  stop(): void {
    for (const stop of this.#stops) stop()
    if (!this.#space.session.isReadOnly) this.#saveEarlier()
    this.#document.stop()
    this.#cursors.stop()
  }

  #edited(update: Uint8Array, isLocal: boolean): void {
    // Yjs and editors tidy up after others' changes, which is not the viewer's doing.
    if (this.#isApplying && this.#space.session.isReadOnly) return
    const { coverage } = changeOf(update)
    if (!isLocal && this.#earlier) this.#earlier.add(coverage)
    else if (!this.#stored.covers(coverage)) this.#append(update, coverage)
  }

  #append(update: Uint8Array, coverage: Coverage): void {
    this.#noteStored(coverage)
    this.#write(update)
  }

  #write(update: Uint8Array): void {
    this.#births.add()
    this.#document.append(update)
  }

  #noteStored(coverage: Coverage): void {
    this.#stored.add(coverage)
    if (coverage.deletes.bounds.size > 0) this.#document.mayHaveShrunk = true
  }

  #saveEarlier(): void {
    const earlier = this.#earlier
    const { doc } = this.#provider
    this.#earlier = undefined
    if (this.#space.session.isReadOnly) earlier?.deletes.bounds.clear()
    if (earlier && !this.#stored.covers(earlier))
      this.#append(updateBeyond(doc, this.#stored.clocks), Coverage.ofDoc(doc))
  }

  #take(entries: LogEntry[]): void {
    const document = this.#document
    const { base, isReadOnly } = this.#space.session
    const { answered } = document.feed
    const isBaseLevel = !base || (base.syncing === 0 && base.standing !== 'offline')
    const isLevel = answered === 'holder' && isBaseLevel
    const changes = this.#pieces()
    for (const { id, value } of entries) {
      const change = this.#parse(value)
      if (change) this.#ids.set(change, id)
      if (change) changes.push(change)
    }
    let ready = this.#inbox.admit(changes, isBaseLevel)
    // Offline, a piece with a gap is shown only if it is all there is.
    if (base && ready.length === 0 && this.#isEmpty) ready = this.#inbox.admit([], true)
    this.#apply(ready)
    if (document.isStopped) return
    if (isLevel || !isReadOnly) this.#saveEarlier()
    const isAllThatComes = answered === 'nobody' || (answered === 'member' && !base?.syncing)
    if (this.#initial && (isLevel || (isAllThatComes && !this.#births.has()))) this.#fill()
    this.#isLoaded = true
    this.#observer.loaded()
    if (!document.isStopped) this.#cursors.refresh()
    if (this.#mayReport && !document.isStopped)
      this.#observer.answered(answered === 'holder' || answered === 'member', isLevel)
  }

  #pieces(): Change[] {
    const { session, isWritten } = this.#space
    const { base } = session
    const { name } = this.#provider
    const document = this.#document
    // A sync brings them in any order.
    if (!base || !this.#arePiecesDue || (this.#isLoaded && base.syncing > 0)) return []
    this.#arePiecesDue = false
    if (document.feed.shelf.clearedAt > 0 || isWritten(markOf(name))) return []
    const onDamage = (): void => document.warn('STORAGE_FAILED', 'has a damaged entry, which was left out')
    const updates = base.yjsPieces(name, this.#seenPieces, onDamage)
    if (updates.length > 0) document.hasBase = true
    return updates.flatMap((update) => {
      const change = this.#parse(update)
      return change ? { ...change, isPiece: true } : []
    })
  }

  #parse(update: Uint8Array): Change | undefined {
    return this.#document.attempt('STORAGE_FAILED', 'has a damaged update, which was left out', () =>
      changeOf(update),
    )
  }

  #fill(): void {
    const initial = this.#initial
    this.#initial = undefined
    if (!initial || !this.#isEmpty) return
    this.#document.attempt('INVALID_ARGUMENT', 'has an initial() that failed', () => {
      const change = changeOf(initialUpdate(this.#space.session.port, initial))
      if (this.#stored.covers(change.coverage)) return
      // First, since an editor may build on it at once.
      this.#write(change.update)
      this.#apply([change])
    })
  }

  /** In one transaction. Yjs also throws what the app's observers do. */
  #apply(changes: readonly Change[]): void {
    const provider = this.#provider
    const document = this.#document
    const attempt = (work: () => void): void =>
      document.attempt('INVALID_ARGUMENT', 'got an update that could not be applied', work)
    const applyAll = (): void => {
      for (const change of changes)
        attempt(() => {
          if (!this.#stored.covers(change.coverage)) {
            Y.applyUpdate(provider.doc, change.update, provider)
            this.#noteStored(change.coverage)
            this.#isEmpty = false
          }
          document.applied(this.#ids.get(change) ?? '')
        })
    }
    this.#isApplying = true
    if (changes.every(({ coverage }) => this.#stored.covers(coverage))) applyAll()
    else attempt(() => Y.transact(provider.doc, applyAll, provider, false))
    this.#isApplying = false
  }
}
