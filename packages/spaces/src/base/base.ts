// What a space had in format 1. Keepers cannot read those records and their authors have signed them, so they stay as
// they are, beneath all that is written since. They lie in pages, one for each key of the DHT.
import {
  Backoff,
  choice,
  compareContent,
  type DhtRecord,
  decode,
  Emitter,
  encode,
  equalBytes,
  MINUTE,
  type NodePort,
  record as recordCodec,
  SECOND,
  storageError,
  struct,
  textOf,
  toHex,
  type ValueOf,
} from '@kadweb/core/toolkit'
import { storeOf } from '../device/disk.ts'
import type { Standing } from '../device/holders.ts'
import { COVER, type Content, Keys, pageName, pageOf } from './keys.ts'
import { readPieces } from './yjs-pieces.ts'

const MAX_PAGES = 1024
const MAX_PAGE_RECORDS = 4096

/** What was found inside when it was checked. A page's cover is `unreadable` too. */
const saved = struct({ state: choice('live', 'deleted', 'unreadable'), record: recordCodec })
type Saved = ValueOf<typeof saved>

export class Base {
  readonly #port: NodePort
  readonly #root: Uint8Array
  readonly #keys: Keys
  /** Of its names in the storage. */
  readonly prefix: string
  /** Each by item. */
  readonly #pages: Map<string, Saved>[] = [new Map()]
  readonly #latest = new Map<string, Saved>()
  readonly #nameOfItem = new Map<string, string>()
  readonly #pause = new Backoff(SECOND, MINUTE)
  #retry: { cancel(): void } | undefined
  #last: Promise<unknown> = Promise.resolve()
  #next: Promise<Standing> | undefined
  #isClosed = false
  /** The live entries, by name. */
  readonly records = new Map<string, DhtRecord>()
  standing: Standing = 'saving'
  /** How many syncs are under way or waiting. */
  syncing = 0
  /** With the name of an entry that has changed, or with none for the standing. */
  readonly changed = new Emitter<string | undefined>()

  constructor(port: NodePort, readKey: Uint8Array, root: Uint8Array) {
    this.#port = port
    this.#root = root
    this.#keys = new Keys(port, readKey, root)
    this.prefix = `${port.storage.prefix}space/1/${this.#keys.id}/`
  }

  get isEmpty(): boolean {
    return this.#pages.every(({ size }) => size === 0)
  }

  get(name: string): Content | undefined {
    const record = this.records.get(name)
    return record && this.#keys.open(record)
  }

  yjsPieces(name: string, seen: Set<string>, onDamage: () => void): Uint8Array[] {
    return readPieces(this, name, seen, onDamage)
  }

  async load(): Promise<void> {
    const { profile, own } = this.#port.storage
    let damaged = 0
    try {
      // A tab saved in its own store what the profile did not take.
      for (const store of profile ? [profile, own] : [own]) {
        for await (const [, bytes] of store.entries(this.prefix)) {
          const found = decode(saved, bytes)
          if (!found || !(pageOf(found.record) < MAX_PAGES)) damaged++
          else if (this.#isNews(found.record)) this.#add(found)
        }
      }
    } catch (error) {
      throw storageError('read the space', error)
    }
    if (damaged > 0)
      this.#port.warn(storageError('read all of a space', `${damaged} damaged records were skipped`))
  }

  /** Brings every page level with its holders, which also hands in writes that were never sent. */
  sync(): Promise<Standing> {
    if (this.#next) return this.#next
    this.syncing++
    const next = this.#last.then(async () => {
      this.#next = undefined
      this.#retry?.cancel()
      this.standing = await this.#syncPages().catch(() => 'offline' as const)
      this.syncing--
      if (this.standing === 'saved') this.#pause.reset()
      else if (!this.#isClosed)
        this.#retry = this.#port.scheduler.after(this.#pause.next(), () => this.sync())
      this.changed.emit(undefined)
      return this.standing
    })
    this.#last = this.#next = next
    return next
  }

  close(): void {
    this.#isClosed = true
    this.#retry?.cancel()
  }

  /** For a space that is destroyed. */
  async erase(): Promise<void> {
    const { profile, own } = this.#port.storage
    this.close()
    for (const name of this.records.keys()) if (this.records.delete(name)) this.changed.emit(name)
    for (const store of profile ? [profile, own] : [own]) {
      const names: string[] = []
      for await (const [name] of store.entries(this.prefix)) names.push(name)
      await store.write(names.map((name) => [name, undefined]))
    }
  }

  async #syncPages(): Promise<Standing> {
    const { holders } = this.#port
    let standing: Standing = 'saved'
    // The first page's cover tells of the others.
    for (const [index, page] of this.#pages.entries()) {
      if (this.#isClosed || this.#port.status() !== 'online') return 'offline'
      const records = Array.from(page.values(), ({ record }) => record)
      const taken: Uint8Array[] = []
      const outcomes = await holders.level(pageName(index), this.#root, records, (record) =>
        this.#take(record, taken),
      )
      const changes = taken.map(
        (bytes) =>
          [
            this.prefix + toHex((decode(saved, bytes) as Saved).record.signature.subarray(0, 16)),
            bytes,
          ] as const,
      )
      if (changes.length > 0 && !this.#isClosed)
        await storeOf(this.#port)
          .write(changes)
          .catch((error) => this.#port.warn(storageError('save to the space', error)))
      if (outcomes.length === 0) return 'offline'
      const refusals = outcomes.filter((outcome) => outcome === 'refused').length
      if (refusals > (holders.isKept() ? 0 : (outcomes.length - 1) / 2)) standing = 'refused'
    }
    return standing
  }

  async #take(record: DhtRecord, taken: Uint8Array[]): Promise<'stored' | 'stale'> {
    if (!this.#isNews(record)) return 'stale'
    const content = await this.#keys.verify(record)
    const state = !content ? 'unreadable' : content.deleted ? 'deleted' : 'live'
    const bytes = encode(saved, { state, record }).slice()
    // Read back, so that it keeps no frame alive.
    if (this.#isNews(record) && !this.#isClosed && taken.push(bytes)) this.#add(decode(saved, bytes) as Saved)
    return 'stored'
  }

  #page(index: number): Map<string, Saved> {
    while (this.#pages.length <= index) this.#pages.push(new Map())
    return this.#pages[index] as Map<string, Saved>
  }

  #isNews(record: DhtRecord): boolean {
    const page = this.#page(pageOf(record))
    const held = page.get(textOf(record.item))
    return held ? compareContent(record, held.record) > 0 : page.size < MAX_PAGE_RECORDS
  }

  #add(found: Saved): void {
    const { record, state } = found
    const item = textOf(record.item)
    this.#page(pageOf(record)).set(item, found)
    if (equalBytes(record.item, COVER))
      return void this.#page(Math.max(0, Math.min(record.version, MAX_PAGES) - 1))
    // A name that was made twice, or moved, is on several pages.
    const before = this.#latest.get(item)?.record
    if (before && (record.version - before.version || pageOf(record) - pageOf(before)) < 0) return
    this.#latest.set(item, found)
    const name = this.#nameOfItem.get(item) ?? (state === 'live' ? this.#keys.open(record)?.name : undefined)
    if (name === undefined) return
    this.#nameOfItem.set(item, name)
    if (state === 'live') this.records.set(name, record)
    else this.records.delete(name)
    this.changed.emit(name)
  }
}
