// The records of all the keys that two neighbours are replicas of, as one collection.
import type { Id } from '../addressing/id.ts'
import { HOUR } from '../contract/limits.ts'
import { entryOf, isFleeting, type KeyedEntry, verifyRecord, withKeyId } from '../records/record.ts'
import { type RecordLayer, takeSynced } from '../records/record-layer.ts'
import { type Collection, type Entry, type Index, indexOf } from '../sync/collection.ts'
import type { Territory } from '../wire/sync.ts'
import { covers } from './territory.ts'

const MAX_DECLINED = 16_384

interface Declined extends Entry {
  keyId: Id
  isFleeting: boolean
  keptUntil: number
}

/** An index, with what it was built for and the span of network time in which it holds. */
interface Built {
  view: string
  from: number
  until: number
  index: Index<KeyedEntry | Declined>
}

/** The other node, as far as this one knows it. */
export interface Neighbour {
  readonly id: Id
  territory: Territory | undefined
  isSynced: boolean
}

export class SharedKeys {
  readonly #node: RecordLayer
  /** Records that this node would not take count as held, or every neighbour would send them again and again. */
  readonly #declined = new Map<bigint, Declined>()
  /** A neighbour that fetches much asks about the same index for every page. */
  #last: Built | undefined

  constructor(node: RecordLayer) {
    const { local } = node
    this.#node = node
    // There may be room for them by now.
    local.scheduler.every(
      () => local.jitter(2 * HOUR),
      () => {
        this.#declined.clear()
        this.#last = undefined
      },
    )
  }

  /** It has refused more than it can remember, and had better fetch nothing more. */
  get isOverrun(): boolean {
    return this.#declined.size >= MAX_DECLINED
  }

  /** How many records it would go through for the index. */
  costOf(neighbour: Neighbour, own: Territory): number {
    return this.#reusable(neighbour, own) ? 0 : this.#node.store.count
  }

  /** It shows what was held when it was first looked at, and again whenever the neighbour's territory has changed. */
  with(neighbour: Neighbour, own: Territory): Collection<KeyedEntry | Declined> {
    const { local } = this.#node
    let built: { territory: string; index: Index<KeyedEntry | Declined> } | undefined
    const isShared = (keyId: Id): boolean =>
      covers(local.id, own, keyId) &&
      (!neighbour.territory || covers(neighbour.id, neighbour.territory, keyId))
    return {
      withIndex: (work) => {
        const territory = JSON.stringify(neighbour.territory ?? '')
        if (built?.territory !== territory) {
          this.#last = this.#reusable(neighbour, own) ?? this.#build(neighbour, own, isShared)
          built = { territory, index: this.#last.index }
        }
        return work(built.index)
      },
      read: (entries) => entries.flatMap((entry) => ('keyed' in entry ? entry.keyed.record : [])),
      take: async (record) => {
        const keyed = withKeyId(local, record)
        if (!isShared(keyed.keyId)) return 'refused'
        const outcome = await takeSynced(this.#node, keyed, neighbour.isSynced ? 'replica' : 'stranger')
        const { version, id, bytes } = entryOf(local, keyed)
        const { keyId } = keyed
        if (outcome === 'stored') this.#declined.delete(id)
        else if (outcome === 'refused' && !this.isOverrun && (await verifyRecord(local, record)))
          this.#declined.set(id, {
            version,
            id,
            bytes,
            keyId,
            isFleeting: isFleeting(record),
            keptUntil: record.keptUntil,
          })
        this.#last = undefined
        return outcome
      },
    }
  }

  #viewOf({ id, territory }: Neighbour, own: Territory): string {
    return JSON.stringify([id, territory, own, this.#node.store.revision])
  }

  #reusable(neighbour: Neighbour, own: Territory): Built | undefined {
    const last = this.#last
    const now = this.#node.local.time.now()
    return last?.view === this.#viewOf(neighbour, own) && last.from <= now && now < last.until
      ? last
      : undefined
  }

  #build(neighbour: Neighbour, own: Territory, isShared: (keyId: Id) => boolean): Built {
    const { local, store } = this.#node
    // What lasts goes to a keeper's archive and back key by key, so that no visitor is handed all of it.
    const isOnlyFleeting = own.isKeeper || !!neighbour.territory?.isKeeper
    const entries: (KeyedEntry | Declined)[] = []
    let until = Number.POSITIVE_INFINITY
    for (const keyId of store.keys()) {
      for (const held of isShared(keyId) && (!isOnlyFleeting || store.isFleeting(keyId))
        ? store.replicated(keyId)
        : []) {
        entries.push(store.entryOf(held))
        until = Math.min(until, held.record.keptUntil)
        if (this.#declined.size > 0) this.#declined.delete(store.entryOf(held).id)
      }
    }
    const now = local.time.now()
    for (const entry of this.#declined.values())
      if (entry.keptUntil > now && isShared(entry.keyId) && (entry.isFleeting || !isOnlyFleeting)) {
        entries.push(entry)
        until = Math.min(until, entry.keptUntil)
      }
    return { view: this.#viewOf(neighbour, own), from: now, until, index: indexOf(entries) }
  }
}
