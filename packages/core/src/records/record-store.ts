// The records that a node holds: indexed in memory, and written through to its Storage.

import type { Id } from '../addressing/id.ts'
import { CLOCK_TOLERANCE_MS, MAX_ENTRIES_PER_KEY, MINUTE, SECOND } from '../contract/limits.ts'
import type { LocalNode } from '../local/local-node.ts'
import { storageError, type WriteQueue } from '../local/persistence.ts'
import { type Collection, indexOf } from '../sync/collection.ts'
import { Emitter } from '../util/emitter.ts'
import { RecentMap } from '../util/recent-map.ts'
import { decode, encode } from '../wire/codec.ts'
import { type DhtRecord, isLasting, isSealed } from '../wire/record.ts'
import { type Held, isAdmitted } from './admission.ts'
import { crowdedOut } from './eviction.ts'
import { Quota } from './quota.ts'
import {
  bounded,
  compareContent,
  compareRecords,
  entryOf,
  isFleeting,
  type KeyedEntry,
  type KeyedRecord,
  merged,
} from './record.ts'
import { RecordStorage, stored } from './record-storage.ts'
import { type Sought, select } from './selection.ts'

/** Charged for each record on top of its bytes, so that a flood of tiny ones is bounded too. */
const INDEX_BYTES = 512
const WARN_EVERY_MS = 10 * SECOND
const SWEEP_MS = 2 * MINUTE

/** How a record came: as a write, from a replica that has synced it, from a keeper, out of a fellow keeper's archive, or from anyone else. */
export type Source = 'write' | 'replica' | 'keeper' | 'fellow' | 'stranger'

/** Why a record is to be held. Without the first two fields, it is a replica. */
export interface Role {
  /** This node wrote it. It renews it for this lifetime each time, which may be infinite; 0 for never. */
  renewMs?: number
  /** A copy kept in memory until this monotonic time. */
  cachedUntil?: number
  /** Another tab of the profile has saved it under this name. */
  savedAs?: string
  source?: Source
}

/** What the store needs to know of the network's keepers. */
export interface Keeping {
  readonly isKept: boolean
  /** Whether they may still lack something that this node holds under the key. */
  isOwed(keyId: Id): boolean
}

export interface StoredRecord extends KeyedRecord {
  record: DhtRecord
  readonly published: boolean
  readonly renewMs: number
  readonly cachedUntil: number | undefined
  readonly bytes: number
  entry: KeyedEntry | undefined
  /** Its name in the storage. A cached copy has none. */
  savedAs: string | undefined
  /** Present until the storage has taken it. */
  saving: Promise<boolean> | undefined
}

export type StoreResult = 'stored' | 'stale' | 'full' | 'failed'

export class RecordStore {
  readonly #local: LocalNode
  readonly #storage: RecordStorage
  readonly #byKey = new Map<Id, Map<Id, StoredRecord>>()
  readonly #versions = new RecentMap<Id, number>(1024)
  /** For each key that has refused or dropped a record: the version above the newest of those. */
  readonly #floors = new RecentMap<Id, number>(4096)
  #warnedAt = Number.NEGATIVE_INFINITY
  /** Its own records, which count against no quota. */
  readonly published = new Set<StoredRecord>()
  readonly quota: Quota<StoredRecord>
  keeping: Keeping | undefined
  bytes = 0
  count = 0
  /** Rises with every record that comes or goes. */
  revision = 0
  /** How often `admit` has said no. */
  denied = 0
  /** The last reason why the storage refused a write. */
  lastFailure: unknown
  /** A slot has new content, or was renewed. */
  readonly changed = new Emitter<KeyedRecord & { published?: boolean }, Source>()
  /** This node now holds a record that it is to renew. */
  readonly adopted = new Emitter<StoredRecord>()
  /** A full key is about to lose this slot. */
  readonly crowdedOut = new Emitter<{ keyId: Id; slot: Id }>()

  constructor(local: LocalNode, queue: WriteQueue, maxBytes = local.config.maxStorageBytes) {
    this.#local = local
    this.#storage = new RecordStorage(local, queue)
    this.quota = new Quota(local.id, maxBytes, this.#byKey, (held) => this.remove(held))
    local.scheduler.every(
      () => local.jitter(SWEEP_MS),
      () => this.#sweep(),
    )
  }

  async load(): Promise<void> {
    this.#storage.follow((keyId, slot, name, bytes, isCleared) => {
      const saved = bytes && decode(stored, bytes)
      const held = this.#byKey.get(keyId)?.get(slot)
      const { scheduler, serving } = this.#local
      if (saved) scheduler.run(() => this.put(saved, { renewMs: saved.renewMs, savedAs: name }))
      // It is no longer the profile's own. But this tab may be a replica, and has yet to get what replaced it.
      else if (held?.savedAs === name && this.#unindex(held) && serving && !isCleared)
        scheduler.run(() => this.put(held))
    })
    let damaged = 0
    for await (const [name, bytes] of this.#storage.load()) {
      const held = this.#hold(bytes, undefined)
      if (!held) damaged++
      else if (isAdmitted(this.#local, held)) this.#restore(held, name)
      else await this.#storage.erase(name)
    }
    if (damaged > 0)
      this.#local.warn(storageError('read everything', `${damaged} damaged records were skipped`))
  }

  get usage(): { records: number; storedBytes: number } {
    return { records: this.count, storedBytes: this.bytes }
  }

  keys(): IterableIterator<Id> {
    return this.#byKey.keys()
  }

  /** Includes tombstones, and expired records that still hide older ones. */
  entries(keyId: Id): StoredRecord[] {
    const slots = this.#byKey.get(keyId)
    const now = slots && this.#local.time.now()
    return slots ? [...slots.values()].filter((held) => this.#isCurrent(held, now)) : []
  }

  /** What this node would hand to another replica: everything but cached copies. */
  replicated(keyId: Id): StoredRecord[] {
    return this.entries(keyId).filter(({ cachedUntil }) => cachedUntil === undefined)
  }

  /** Whether the key is a room's or a locator's. All of a key's records are of one sort. */
  isFleeting(keyId: Id): boolean {
    const [held] = this.#byKey.get(keyId)?.values() ?? []
    return held !== undefined && isFleeting(held.record)
  }

  /** What `held()` shows. */
  all(): Held[] {
    return [...this.keys()].flatMap((keyId) => this.entries(keyId))
  }

  /** This node's answer to a reader. A keeper has to go to its disk for it. */
  find(sought: Sought): KeyedRecord[] | Promise<KeyedRecord[]> {
    return select(this.#local, this.entries(sought.keyId), sought)
  }

  entryOf(held: StoredRecord): KeyedEntry {
    held.entry ??= entryOf(this.#local, held)
    return held.entry
  }

  /** The records under a key, for a sync. */
  shelf(keyId: Id): Omit<Collection, 'take'> {
    const floors = this.#floors
    const shelf: Omit<Collection<KeyedEntry>, 'take'> = {
      withIndex: (work) => work(indexOf(this.replicated(keyId).map((held) => this.entryOf(held)))),
      read: (entries) => entries.map(({ keyed }) => keyed.record),
      get floor() {
        return floors.get(keyId) ?? 0
      },
    }
    return shelf
  }

  /** What this node is to renew under a key, or in one slot of it, even if it has run out. */
  renewable(keyId: Id, slot?: Id): StoredRecord[] {
    const slots = this.#byKey.get(keyId)
    const all = slot === undefined ? [...(slots?.values() ?? [])] : [slots?.get(slot)]
    return all.filter((held): held is StoredRecord => held !== undefined && held.renewMs > 0)
  }

  get(keyId: Id, slot: Id): StoredRecord | undefined {
    const held = this.#byKey.get(keyId)?.get(slot)
    return held && this.#isCurrent(held) ? held : undefined
  }

  /** Remembers a version seen under a key, so that this node's next write there counts as later. */
  noteVersion(keyId: Id, version: number): void {
    if (version > this.#local.time.now() - CLOCK_TOLERANCE_MS && version > this.highestVersion(keyId))
      this.#versions.set(keyId, version)
  }

  highestVersion(keyId: Id): number {
    return this.#versions.get(keyId) ?? 0
  }

  /** Takes a record that has been checked. `stored` means that it is in the storage. */
  async put(keyed: KeyedRecord, role: Role = {}): Promise<StoreResult> {
    const { keyId, slot } = keyed
    const now = this.#local.time.now()
    const given = bounded(keyed.record, now)
    const old = this.#byKey.get(keyId)?.get(slot)
    const current = old && (old.renewMs > 0 || this.#isCurrent(old)) ? old : undefined
    const order = current ? compareContent(given, current.record) : 1
    if (order < 0 || (given.keptUntil <= now && role.renewMs === undefined)) return 'stale'
    const same = order === 0 ? current : undefined
    const published = role.renewMs !== undefined || (same?.published ?? false)
    const renewMs = role.renewMs ?? same?.renewMs ?? 0
    const cachedUntil = same && same.cachedUntil === undefined ? undefined : role.cachedUntil
    const record = current ? merged(given, current.record) : given
    if (
      same &&
      record === same.record &&
      published === same.published &&
      renewMs === same.renewMs &&
      cachedUntil === same.cachedUntil
    ) {
      return !same.saving || (await same.saving) ? 'stored' : 'failed'
    }

    const bytes = encode(stored, { keyId, slot, published, renewMs, record }).slice()
    const held = this.#hold(bytes, cachedUntil) as StoredRecord
    if (!this.admits(held) || !this.#makeRoom(held, old)) {
      this.#noteDropped(held)
      return 'full'
    }
    if (old) this.#unindex(old)
    this.#index(held)
    if (cachedUntil !== undefined) return 'stored'
    held.saving = this.#save(held, bytes, old, role.savedAs)
    if (!(await held.saving)) return 'failed'
    this.noteVersion(keyId, record.version)
    if (!same || same.cachedUntil !== undefined || compareRecords(record, same.record) > 0)
      this.changed.emit(held, role.source ?? 'write')
    return 'stored'
  }

  /** A fault in the app's `admit` is reported, and lets nothing in. */
  admits(held: Held): boolean {
    let admitted = false
    this.#local.scheduler.run(() => {
      admitted = isAdmitted(this.#local, held)
    })
    if (!admitted) this.denied++
    return admitted
  }

  remove(held: StoredRecord): void {
    if (this.#unindex(held)) this.#erase(held).catch((error) => this.noteFailure(error))
  }

  async clear(): Promise<void> {
    const all = [...this.#byKey.values()].flatMap((slots) => [...slots.values()])
    await Promise.all([
      this.#storage.noteCleared(),
      ...all.map((held) => this.#unindex(held) && this.#erase(held)),
    ])
  }

  flushed(): Promise<void> {
    return this.#storage.flushed()
  }

  /** A slot may have been saved by this node as a replica, and by several tabs as their own. */
  #restore(held: StoredRecord, name: string): void {
    const rival = this.#byKey.get(held.keyId)?.get(held.slot)
    if (rival?.savedAs === name) return
    held.savedAs = name
    const lead =
      rival &&
      (compareContent(held.record, rival.record) ||
        Number(held.published) - Number(rival.published) ||
        compareRecords(held.record, rival.record))
    if (lead !== undefined && lead <= 0) this.#erase(held).catch(() => {})
    else {
      if (rival) this.remove(rival)
      this.#index(held)
    }
  }

  /** The record's fields become views of `bytes`, so it keeps no larger frame alive. */
  #hold(bytes: Uint8Array, cachedUntil: number | undefined): StoredRecord | undefined {
    const fields = decode(stored, bytes)
    if (!fields) return undefined
    const { keyId, slot, record, published, renewMs } = fields
    return {
      keyId,
      slot,
      record,
      published,
      renewMs,
      cachedUntil,
      bytes: bytes.length + INDEX_BYTES,
      entry: undefined,
      savedAs: undefined,
      saving: undefined,
    }
  }

  #isCurrent({ record, cachedUntil }: StoredRecord, now = this.#local.time.now()): boolean {
    return record.keptUntil > now && (cachedUntil === undefined || cachedUntil > this.#local.scheduler.now())
  }

  async #erase(held: StoredRecord): Promise<void> {
    if (held.savedAs) await this.#storage.erase(held.savedAs)
  }

  async #save(
    held: StoredRecord,
    bytes: Uint8Array,
    old: StoredRecord | undefined,
    savedAs?: string,
  ): Promise<boolean> {
    const name = this.#storage.nameOf(held)
    held.savedAs = name
    try {
      if (name !== savedAs) await this.#storage.save(name, bytes)
      held.saving = undefined
      // What it replaces may have lain elsewhere, unless the slot has gone back there meanwhile.
      const inUse = this.#byKey.get(held.keyId)?.get(held.slot)?.savedAs
      if (old && old.savedAs !== held.savedAs && old.savedAs !== inUse) this.#erase(old).catch(() => {})
      return true
    } catch (error) {
      this.noteFailure(error)
      if (this.#unindex(held) && old && !old.saving) this.#index(old)
      return false
    }
  }

  protected noteFailure(error: unknown): void {
    const { scheduler, warn } = this.#local
    this.lastFailure = error
    if (scheduler.now() - this.#warnedAt < WARN_EVERY_MS) return
    this.#warnedAt = scheduler.now()
    warn(storageError('store a record', error))
  }

  #noteDropped({ keyId, record }: StoredRecord): void {
    const floor = Math.min(record.version, this.#local.time.now()) + 1
    this.#floors.set(keyId, Math.max(floor, this.#floors.get(keyId) ?? 0))
  }

  #makeRoom(held: StoredRecord, old: StoredRecord | undefined): boolean {
    const fits = this.quota.makeRoom(held, old) && (old !== undefined || this.#fitsKey(held))
    if (!fits) this.#local.counters.refused++
    return fits
  }

  /** This node's own entries stay until the keepers have them. */
  #fitsKey(held: StoredRecord): boolean {
    const slots = this.#byKey.get(held.keyId)
    if (!slots || slots.size < MAX_ENTRIES_PER_KEY) return true
    const isOwed = this.keeping?.isOwed(held.keyId)
    const rivals = new Set([...slots.values(), held].filter(({ published }) => !(published && isOwed)))
    while (rivals.size > MAX_ENTRIES_PER_KEY) {
      const victim = crowdedOut([...rivals], this.#local.time.now())
      if (victim === held || isSealed(held.record)) return false
      rivals.delete(victim)
      this.#noteDropped(victim)
      this.crowdedOut.emit(victim)
      this.remove(victim)
    }
    return true
  }

  #index(held: StoredRecord): void {
    const slots = this.#byKey.get(held.keyId) ?? new Map<Id, StoredRecord>()
    this.#byKey.set(held.keyId, slots.set(held.slot, held))
    if (held.published) this.published.add(held)
    this.#account(held, 1)
    if (held.renewMs > 0) this.adopted.emit(held)
  }

  #unindex(held: StoredRecord): boolean {
    const slots = this.#byKey.get(held.keyId)
    if (slots?.get(held.slot) !== held) return false
    slots.delete(held.slot)
    if (slots.size === 0) this.#byKey.delete(held.keyId)
    this.published.delete(held)
    this.#account(held, -1)
    return true
  }

  #account(held: StoredRecord, sign: 1 | -1): void {
    this.revision++
    this.count += sign
    this.bytes += sign * held.bytes
    this.quota.count(held, sign)
  }

  #sweep(): Promise<void> {
    const now = this.#local.time.earliest()
    this.quota.widenIfRoomy()
    return this.#local.scheduler.inSlices(this.#byKey, ([keyId, slots]) => {
      if (slots.size > 1 && this.keeping?.isKept) holdTogether(this.entries(keyId), this.#local.time.now())
      for (const held of slots.values())
        if (held.renewMs === 0 && !this.#isCurrent(held, now)) this.remove(held)
    })
  }
}

/**
 * What lasts leaves a key only with all the rest, or a reader would take an older entry for the newest. What has
 * lapsed must stay out: whatever replaced it may have lapsed too.
 */
function holdTogether(entries: readonly StoredRecord[], now: number): void {
  const keptUntil = entries.reduce((latest, { record }) => Math.max(latest, record.keptUntil), 0)
  for (const held of entries) {
    const isDue = held.record.keptUntil < Math.min(keptUntil, now + 2 * SWEEP_MS)
    if (isDue && isLasting(held.record) && held.renewMs === 0) held.record = { ...held.record, keptUntil }
  }
}
