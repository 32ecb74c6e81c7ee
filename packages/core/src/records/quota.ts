// How many bytes a node holds for others, and what gives way when that is too many.
import { compareDistance, distanceShare, type Id, idFrom } from '../addressing/id.ts'
import { WRITER_SHARE } from '../contract/limits.ts'
import type { DhtRecord } from '../wire/record.ts'
import { FarthestKeys } from './eviction.ts'
import type { KeyedRecord } from './record.ts'

/** A store that was full asks for far keys again once it is no fuller than this. */
const ROOMY_SHARE = 0.8

interface Charged extends KeyedRecord {
  readonly published: boolean
  readonly cachedUntil: number | undefined
  readonly bytes: number
}

export class Quota<Held extends Charged> {
  readonly #self: Id
  readonly #maxBytes: number
  readonly #byKey: ReadonlyMap<Id, ReadonlyMap<Id, Held>>
  readonly #evict: (held: Held) => void
  readonly #bytesByWriter = new Map<Id, number>()
  readonly #cached = new Set<Held>()
  readonly #farthest: FarthestKeys
  /** The node's own records are not among them. */
  #bytes = 0
  /** How far from this node, as a share of the id space, the keys lie that it has had no room for. */
  horizon = 1

  constructor(
    self: Id,
    maxBytes: number,
    byKey: ReadonlyMap<Id, ReadonlyMap<Id, Held>>,
    evict: (held: Held) => void,
  ) {
    this.#self = self
    this.#maxBytes = maxBytes
    this.#byKey = byKey
    this.#evict = evict
    this.#farthest = new FarthestKeys(self)
  }

  /** A record has come, or with -1 has gone. */
  count(held: Held, sign: 1 | -1): void {
    if (held.cachedUntil !== undefined) this.#cached[sign > 0 ? 'add' : 'delete'](held)
    if (held.published) return
    if (sign > 0) this.#farthest.noteAdded(held.keyId)
    this.#bytes += sign * held.bytes
    const writer = writerOf(held.record)
    if (!writer) return
    const bytes = (this.#bytesByWriter.get(writer) ?? 0) + sign * held.bytes
    if (bytes > 0) this.#bytesByWriter.set(writer, bytes)
    else this.#bytesByWriter.delete(writer)
  }

  /** Evicts cached copies, and then keys that are farther than its own. Returns whether it fits in the place of `old`. */
  makeRoom(held: Held, old: Held | undefined): boolean {
    const self = this.#self
    const growth = held.bytes - (old && !old.published ? old.bytes : 0)
    if (held.published || growth <= 0) return true
    const writer = writerOf(held.record)
    if (writer && (this.#bytesByWriter.get(writer) ?? 0) + growth > this.#maxBytes * WRITER_SHARE)
      return false
    if (held.bytes > this.#maxBytes) return false
    while (this.#bytes + growth > this.#maxBytes) {
      const [cached] = this.#cached
      if (cached) {
        this.#evict(cached)
        continue
      }
      if (held.cachedUntil !== undefined) return false
      const farthest = this.#farthest.farthest(
        () => this.#byKey.keys(),
        (keyId) => this.#replicasAt(keyId).length > 0,
      )
      const isFarthest = farthest === undefined || compareDistance(self, farthest, held.keyId) <= 0
      this.horizon = Math.min(this.horizon, distanceShare(self, isFarthest ? held.keyId : farthest))
      if (isFarthest) return false
      for (const victim of this.#replicasAt(farthest)) this.#evict(victim)
    }
    return true
  }

  widenIfRoomy(): void {
    if (this.#bytes < this.#maxBytes * ROOMY_SHARE) this.horizon = 1
  }

  #replicasAt(keyId: Id): Held[] {
    return [...(this.#byKey.get(keyId)?.values() ?? [])].filter(({ published }) => !published)
  }
}

function writerOf(record: DhtRecord): Id | undefined {
  return record.kind === 'immutable' ? undefined : idFrom(record.writer)
}
