// §2.5: keeps the replicas of a key level. The paper has each holder push its records every hour, and to a newcomer.
// Here each replica fetches what it lacks from its linked neighbours, so it knows for itself when it has caught up.
import { compareDistance, distanceShare, type Id, sharedBits } from '../addressing/id.ts'
import { MINUTE, SECOND } from '../contract/limits.ts'
import type { Link } from '../links/link.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { isOnline } from '../routing/online.ts'
import type { Collection } from '../sync/collection.ts'
import { exchange } from '../sync/exchange.ts'
import { Reconciliation } from '../sync/reconciliation.ts'
import { Backoff } from '../util/backoff.ts'
import { Emitter } from '../util/emitter.ts'
import { RecentMap } from '../util/recent-map.ts'
import { SHARED_KEYS, type Standing, type Territory } from '../wire/sync.ts'
import { type Neighbour, SharedKeys } from './shared-keys.ts'
import { covers, exceeds, territoryOf } from './territory.ts'

/** Gathers a burst of joins, losses or news into one round. */
const SETTLE_MS = SECOND / 4
/** Among neighbours that are all catching up, a node takes its own word once they have brought no news for this long. */
const QUIET_MS = 2 * SECOND

export class Republisher {
  readonly #node: RecordLayer
  readonly #shared: SharedKeys
  readonly #neighbours = new WeakMap<Link, Neighbour>()
  /** The links that may have something new. */
  readonly #due = new Set<Link>()
  readonly #roundSoon: () => void
  #territory: Territory | undefined
  readonly #retry = new Backoff(QUIET_MS / 2, MINUTE)
  /** The keys that it has caught up on. */
  #synced: Territory | undefined
  #cutOffs = 0
  /** Some of the keys with news that the neighbours may lack. */
  readonly #news = new RecentMap<Id, true>(4)
  #newsAt = 0
  #turn = 0
  /** This node may have stopped being a replica of some keys. */
  readonly shrank = new Emitter()

  constructor(node: RecordLayer) {
    const { local, links, table, store } = node
    const { membership } = local
    this.#node = node
    this.#shared = new SharedKeys(node)
    this.#roundSoon = local.scheduler.coalesce(SETTLE_MS, () => this.#round())
    table.neighboursChanged.on(this.#roundSoon)
    table.returned.on(({ id }) => this.doubt(links.get(id)))
    links.opened.on((link) => this.doubt(link))
    links.closed.on((link) => this.#due.delete(link))
    membership.stepped.on((step) => {
      // Where others come to join, being without links is usual, and tells of no writes elsewhere.
      if (step === 'finish' || step === 'check' || membership.isFounder || local.config.keep)
        this.#roundSoon()
      else this.cutOff()
    })
    membership.roleChanged.on(() => {
      if (membership.isFounder) this.#synced = this.territory
      this.#roundSoon()
    })
    membership.doubted.on(() => this.cutOff())
    store.changed.on(({ keyId }, source) => {
      // A write is spread to all the replicas. Whatever else is news here may be news to them.
      if (source === 'write') return
      this.#newsAt = local.scheduler.now()
      this.#news.set(keyId, true)
      this.#roundSoon()
    })
    // A write can miss a replica that has noticed nothing.
    local.scheduler.every(
      () => local.jitter(MINUTE),
      () => {
        const fellows = this.#fellows()
        this.doubt(fellows[this.#turn++ % fellows.length])
      },
    )
  }

  get territory(): Territory {
    this.#territory ??= territoryOf(this.#node)
    return this.#territory
  }

  get isSynced(): boolean {
    return this.#node.local.serving && this.#synced !== undefined
  }

  standing(keyId: Id): Standing {
    const { local, replicas, store } = this.#node
    const hasRoom = distanceShare(local.id, keyId) < store.quota.horizon
    if (!local.serving || !hasRoom || !replicas.includeSelf(keyId)) return 'outside'
    if (this.#synced && covers(local.id, this.#synced, keyId)) return 'synced'
    // The radius follows the estimate of the network's size, which moves while the neighbours stay.
    if (!covers(local.id, this.territory, keyId)) this.#roundSoon()
    return 'behind'
  }

  /** This node may have missed writes. */
  cutOff(): void {
    this.#synced = undefined
    this.#cutOffs++
    this.#retry.reset()
    this.#newsAt = this.#node.local.scheduler.now()
    this.#roundSoon()
  }

  doubt(link: Link | undefined): void {
    if (link?.status.serving) this.#due.add(link)
    this.#roundSoon()
  }

  /** How many records it would go through to answer a neighbour. */
  costOfAnswering(link: Link, territory: Territory): number {
    return this.#shared.costOf({ ...this.#neighbourAt(link), territory }, this.territory)
  }

  /** The collection that a neighbour asks about. */
  sharedWith(link: Link, territory: Territory): Collection {
    const neighbour = this.#neighbourAt(link)
    neighbour.territory = territory
    return this.#shared.with(neighbour, this.territory)
  }

  #neighbourAt(link: Link): Neighbour {
    const neighbour = this.#neighbours.get(link) ?? { id: link.id, territory: undefined, isSynced: false }
    this.#neighbours.set(link, neighbour)
    return neighbour
  }

  /** The links to those with whom this node can share a key. */
  #fellows(): Link[] {
    const { local, links, table, replicas } = this.#node
    const { k, counts } = this.territory
    return links.routers.filter(({ id, healthy }) => {
      const level = sharedBits(local.id, id)
      const isNear = level >= table.neighbourhoodDepth || distanceShare(local.id, id) < replicas.radius
      return healthy && (isNear || (counts[level] ?? 0) < k)
    })
  }

  /**
   * The closest to `target` in each subtree. For any key one of those is closer than this node, or else next in line, and
   * news that each passes on in this way reaches all. A keeper syncs little with its neighbours, so any other comes first.
   */
  #spokes(fellows: readonly Link[], target: Id): Link[] {
    const { local, keepers } = this.#node
    const isKeeper = ({ id }: Link): number => Number(keepers.ids.includes(id))
    const bestLast = fellows.toSorted(
      (a, b) => isKeeper(b) - isKeeper(a) || compareDistance(target, b.id, a.id),
    )
    return [...new Map(bestLast.map((link) => [sharedBits(local.id, link.id), link])).values()]
  }

  async #round(): Promise<void> {
    const node = this.#node
    const { membership, scheduler } = node.local
    const isAlone = node.links.routers.length === 0
    const before = this.territory
    const territory = territoryOf(node)
    this.#territory = territory
    if (exceeds(before, territory)) this.shrank.emit()
    // Until its table has filled, a node takes itself for a replica of everything.
    if (!node.local.serving || !isOnline(node) || (membership.isJoining && !isAlone)) return
    const cutOffs = this.#cutOffs
    const isSure = membership.unsureForMs === 0
    const isQuiet = scheduler.now() - this.#newsAt >= QUIET_MS
    const isBehind = !this.#synced || exceeds(territory, this.#synced)
    const fellows = this.#fellows()
    const targets = [...this.#news.keys(), ...(isBehind ? [node.local.id] : [])]
    const spokes = new Set(targets.flatMap((target) => this.#spokes(fellows, target)))
    const due = fellows.filter((link) => spokes.has(link) || this.#due.has(link))
    this.#news.clear()
    for (const link of this.#due) if (link.healthy) this.#due.delete(link)
    const level = await this.#fetchFrom(due, territory)
    const hasCaughtUp = !isBehind || isAlone || level.some(({ isSynced }) => isSynced || isQuiet)
    if (hasCaughtUp && isSure && cutOffs === this.#cutOffs) {
      if (isBehind) this.#doubtOwn(territory)
      this.#synced = territory
      this.#retry.reset()
    } else scheduler.after(membership.unsureForMs || this.#retry.next(), this.#roundSoon)
  }

  /** Its own copy of a key that it was no replica of may be old, and the only one that the tabs have. */
  #doubtOwn(territory: Territory): void {
    const { local, keepers, store } = this.#node
    const isNew = (keyId: Id): boolean =>
      covers(local.id, territory, keyId) && !(this.#synced && covers(local.id, this.#synced, keyId))
    for (const { keyId } of store.published) if (isNew(keyId)) keepers.doubt(keyId)
  }

  /** All are asked at once whether they differ, but fetched from in turn, so that no record comes twice. */
  async #fetchFrom(links: readonly Link[], territory: Territory): Promise<Neighbour[]> {
    const level: Neighbour[] = []
    let turn: Promise<unknown> = Promise.resolve()
    const fetch = async (link: Link): Promise<void> => {
      let replies = 0
      let isLevel = await this.#sync(link, territory, 1, () => replies++ === 0)
      if (!isLevel && replies > 1) {
        const fetched = turn.then(() => this.#sync(link, territory, undefined, () => !this.#shared.isOverrun))
        turn = fetched
        isLevel = await fetched
      }
      if (isLevel) level.push(this.#neighbourAt(link))
    }
    await Promise.all(links.map(fetch))
    return level
  }

  #sync(
    link: Link,
    territory: Territory,
    limit: number | undefined,
    goesOn: () => boolean,
  ): Promise<boolean> {
    const neighbour = this.#neighbourAt(link)
    const collection = this.#shared.with(neighbour, territory)
    const reconciliation = new Reconciliation(this.#node.local.crypto, SHARED_KEYS, collection, {
      gives: false,
      limit,
    })
    return exchange(this.#node, link.id, [reconciliation], {
      territory,
      isWanted: () => !link.closed && goesOn(),
      onReply({ content }) {
        neighbour.territory = content.territory
        neighbour.isSynced = content.answers[0]?.standing === 'synced'
      },
    })
  }
}
