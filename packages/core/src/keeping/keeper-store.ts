// A keeper's store. Lasting records go to its archive, and memory has copies of the keys in use, each key whole.
import type { Id } from '../addressing/id.ts'
import { DhtError } from '../contract/errors.ts'
import { KEEPER_MEMORY_BYTES, MAX_TTL_MS, MINUTE } from '../contract/limits.ts'
import type { LocalNode } from '../local/local-node.ts'
import type { WriteQueue } from '../local/persistence.ts'
import { isAdmitted } from '../records/admission.ts'
import { isLasting, type KeyedRecord, prolonged } from '../records/record.ts'
import { stored } from '../records/record-storage.ts'
import {
  RecordStore,
  type Role,
  type Source,
  type StoredRecord,
  type StoreResult,
} from '../records/record-store.ts'
import { inPool } from '../util/pool.ts'
import { Tally } from '../util/tally.ts'
import { decode } from '../wire/codec.ts'
import { Archive, type Filing, type Refusal } from './archive.ts'
import { isLineOf } from './archive-format.ts'

/** One key can be 64 MB. */
const LOADS_AT_ONCE = 4
/** Charged for each key in memory, so that those which hold nothing are bounded too. */
const KEY_BYTES = 256
/** Room is made for many keys at once, since finding the oldest of a busy map is slow. */
const TRIMMED_FULLNESS = 0.95
const MOVED_AT_ONCE = 256

const REFUSALS: Record<Refusal, string> = {
  full: 'This keeper is full, and refuses new records. Give it more room with maxStorageBytes or --max-storage.',
  writer: 'This keeper refuses a writer that has used up its share of the room.',
  key: 'This keeper refuses entries under a key that is at its limit.',
}

/** Where this node stands towards a key. */
export interface Standing {
  isReplica(keyId: Id): boolean
  /** Whether the key's lasting records go to the archive. */
  isKeeper(keyId: Id): boolean
  /** The key's replicas may lack what is now in memory. */
  putBack(keyId: Id): void
}

export class KeeperStore extends RecordStore {
  readonly #local: LocalNode
  readonly #standing: Standing
  /** The keys in memory, least recently used first, and until when all that the archive has of each is there. */
  readonly #wholeUntil = new Map<Id, number>()
  readonly #loading = new Map<Id, Promise<boolean>>()
  readonly #waitingLoads: (() => void)[] = []
  readonly #inUse = new Tally<Id>()
  readonly #warnedAt = new Map<Refusal, number>()
  #runningLoads = 0
  #copiedBytes = 0
  protected override readonly maxBytes: number
  readonly archive: Archive
  readonly refused = { full: 0, writer: 0, key: 0 }

  constructor(local: LocalNode, queue: WriteQueue, standing: Standing) {
    super(local, queue)
    this.#local = local
    this.#standing = standing
    this.maxBytes = Math.min(local.config.maxStorageBytes, KEEPER_MEMORY_BYTES)
    this.archive = new Archive(local)
  }

  override get usage(): { records: number; storedBytes: number } {
    const { records, bytes } = this.archive.usage
    return { records: records + this.count - this.published.size, storedBytes: bytes + this.bytes }
  }

  /** How much of the memory for copies is taken, from 0 to 1. */
  get fullness(): number {
    return (this.#copiedBytes + this.#wholeUntil.size * KEY_BYTES) / KEEPER_MEMORY_BYTES
  }

  /** What a node that was no keeper held for others moves to the archive, a batch at a time. */
  override async load(): Promise<void> {
    const { platform, domain, config, scheduler } = this.#local
    await this.archive.open()
    const batch: [KeyedRecord, string][] = []
    const move = (): Promise<unknown> =>
      Promise.all(batch.splice(0).map(([keyed, name]) => this.archive.put(keyed, name)))
    for await (const [name, bytes] of platform.storage.entries(`${domain.storagePrefix}record/`)) {
      const saved = decode(stored, bytes)
      if (!saved || saved.published || !isLasting(saved.record) || !isAdmitted(this.#local, saved)) continue
      if (batch.push([saved, name]) === MOVED_AT_ONCE) await move()
    }
    await move()
    await super.load()
    // What `admit` refuses is not served meanwhile, so the start need not wait for its room to be freed.
    if (config.admit) scheduler.run(() => this.dropDenied())
  }

  isWhole(keyId: Id): boolean {
    return (this.#wholeUntil.get(keyId) ?? 0) > this.#local.time.now()
  }

  /** Whether it holds the record only as a replica, and has become the keeper of its key since. */
  isUnfiled(held: StoredRecord | undefined): boolean {
    if (!held || held.isCopy || held.cachedUntil !== undefined) return false
    return isLasting(held.record) && this.#standing.isKeeper(held.keyId)
  }

  async fileAll(): Promise<void> {
    const unfiled = [...this.keys()]
      .flatMap((keyId) => this.entries(keyId))
      .filter((held) => this.isUnfiled(held))
    await inPool(unfiled, MOVED_AT_ONCE, (held) => this.put(held))
  }

  override recall(keyId: Id): Promise<void> {
    return this.withKey(keyId, () => {})
  }

  /** Runs `work` while all of the key is in memory. `isQuiet`: its need shows nothing about the other replicas. */
  async withKey<T>(keyId: Id, work: () => T | Promise<T>, isQuiet = false): Promise<T> {
    this.#inUse.add(keyId, 1)
    try {
      const isWhole = this.isWhole(keyId)
      const until = this.#wholeUntil.get(keyId) ?? 0
      this.#wholeUntil.delete(keyId)
      this.#wholeUntil.set(keyId, until)
      if (!isWhole && (await this.#load(keyId)) && !isQuiet) this.#standing.putBack(keyId)
      return await work()
    } finally {
      this.#inUse.add(keyId, -1)
      this.#trim()
    }
  }

  override async put(keyed: KeyedRecord, role: Role = {}): Promise<StoreResult> {
    const { keyId, record } = keyed
    if (role.cachedUntil !== undefined || !isLasting(record) || !this.#standing.isKeeper(keyId))
      return super.put(keyed, role)
    const isOwn = role.renewMs !== undefined
    try {
      if (!this.admits({ ...keyed, published: isOwn })) return 'full'
      const file = (): Promise<StoreResult> => this.#file(keyed, role)
      return await (isOwn || this.#standing.isReplica(keyId) ? this.withKey(keyId, file) : file())
    } catch (error) {
      this.noteFailure(error)
      return 'failed'
    }
  }

  /** Takes a record out of memory. The archive keeps it. */
  override remove(held: StoredRecord): void {
    const { keyId, slot } = held
    if (this.get(keyId, slot) === held && this.#wholeUntil.has(keyId)) this.#wholeUntil.set(keyId, 0)
    super.remove(held)
    if (this.#inUse.of(keyId) === 0 && this.entries(keyId).length === 0) this.#wholeUntil.delete(keyId)
  }

  /** Erases from the archive what `admit` now refuses, and resolves to how many records that was. */
  async dropDenied(): Promise<number> {
    let dropped = 0
    for await (const [keyId, records] of this.archive.records()) {
      const denied = records.filter((keyed) => !isAdmitted(this.#local, keyed))
      dropped += denied.length
      if (denied.length > 0)
        await this.archive.drop(keyId, (line) => denied.some((keyed) => isLineOf(line, keyed)))
    }
    return dropped
  }

  override async clear(): Promise<void> {
    await this.archive.sweep(Number.POSITIVE_INFINITY)
    this.#wholeUntil.clear()
    await super.clear()
  }

  override async flushed(): Promise<void> {
    await this.archive.flushed()
    await super.flushed()
  }

  protected override account(held: StoredRecord, sign: 1 | -1): void {
    if (held.isCopy) this.#copiedBytes += sign * held.bytes
    else super.account(held, sign)
  }

  async #file(given: KeyedRecord, role: Role): Promise<StoreResult> {
    const { keyId, slot } = given
    const filing = await this.archive.put(given)
    // Whoever sent it is shown the newer one.
    if (filing.result === 'stale') await this.recall(keyId)
    else if (filing.result !== 'stored') this.#noteRefusal(filing.result)
    // Its own records count against no quota, and have a copy of their own to be renewed from.
    if (role.renewMs !== undefined || this.get(keyId, slot)?.published) return super.put(given, role)
    if (filing.result === 'stored') return this.#copy(filing, role)
    return filing.result === 'stale' ? 'stale' : 'full'
  }

  async #copy(
    { keyed, isNews, displaced }: Filing & { result: 'stored' },
    source: Source,
  ): Promise<StoreResult> {
    const { keyId, slot, record } = keyed
    const victim = displaced && this.get(keyId, displaced)
    if (displaced) this.crowdedOut.emit({ keyId, slot: displaced })
    if (victim) super.remove(victim)
    const result = await super.put(prolonged(keyed, this.#local.time.now()), { isCopy: true })
    const held = this.get(keyId, slot)
    this.noteVersion(keyId, record.version)
    // What it was handed as a keeper, and not as a replica, is no reason to doubt the replicas.
    if (held && isNews) this.changed.emit(held, this.#standing.isReplica(keyId) ? source : {})
    if (held?.isCopy && !this.#wholeUntil.has(keyId)) super.remove(held)
    this.#trim()
    return result
  }

  /** Resolves to whether the archive had anything. */
  #load(keyId: Id): Promise<boolean> {
    let loading = this.#loading.get(keyId)
    if (!loading) {
      loading = this.#inTurn(async () => {
        const records = await this.archive.read(keyId, await this.archive.lines(keyId))
        // The archive keeps a space for good, while its copies run out like any replica's.
        const now = this.#local.time.now()
        await Promise.all(records.map((keyed) => super.put(prolonged(keyed, now), { isCopy: true })))
        this.#wholeUntil.set(keyId, now + MAX_TTL_MS / 2)
        return records.length > 0
      }).finally(() => this.#loading.delete(keyId))
      this.#loading.set(keyId, loading)
    }
    return loading
  }

  async #inTurn<T>(load: () => Promise<T>): Promise<T> {
    if (this.#runningLoads < LOADS_AT_ONCE) this.#runningLoads++
    else await new Promise<void>((resolve) => this.#waitingLoads.push(resolve))
    try {
      return await load()
    } finally {
      const next = this.#waitingLoads.shift()
      if (next) next()
      else this.#runningLoads--
    }
  }

  /** The key used last stays, even if it is larger than all the room. */
  #trim(): void {
    if (this.fullness <= 1) return
    let left = this.#wholeUntil.size
    for (const keyId of this.#wholeUntil.keys()) {
      if (this.fullness <= TRIMMED_FULLNESS || --left === 0) return
      if (this.#inUse.of(keyId) > 0) continue
      this.#wholeUntil.delete(keyId)
      for (const held of this.entries(keyId)) if (held.isCopy) super.remove(held)
    }
  }

  #noteRefusal(refusal: Refusal): void {
    const { scheduler, counters, warn } = this.#local
    counters.refused++
    this.refused[refusal]++
    if (scheduler.now() - (this.#warnedAt.get(refusal) ?? -MINUTE) < MINUTE) return
    this.#warnedAt.set(refusal, scheduler.now())
    warn(new DhtError('LIMIT_REACHED', REFUSALS[refusal]))
  }
}
