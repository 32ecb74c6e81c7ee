// §2.5: when a key's replicas are in doubt, and whose job it is. Mostly that is the closest holder's alone.
import { compareDistance, type Id } from '../addressing/id.ts'
import { HOUR, MINUTE } from '../contract/limits.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import type { Source } from '../records/record-store.ts'
import type { Reconciler } from './reconciler.ts'

/** Gathers a burst of joins or losses into one pass. */
const SETTLE_MS = 250
/** Writers may not know of a new fellow replica for this long, as while the halves of a split merge. */
const UNKNOWN_MS = MINUTE
const REPUBLISH_CHECK_MS = 4 * MINUTE
/** Each holder waits a different time within this range, so that one of them goes first and spares the rest. */
const STAGGER_MS = 15 * MINUTE

/** How the fellow replicas have changed since the last pass. */
interface Turnover {
  /** Who they were, and since when. */
  before: ReadonlyMap<Id, number>
  lost: readonly Id[]
  radius: number
  /** Those who came later may have been waiting for their records from one that is lost. */
  servedUntil: number
}

export class Doubts {
  readonly #node: RecordLayer
  readonly #reconciler: Reconciler
  /** The fellow replicas as of the last pass, and since when each has been one. */
  #fellows = new Map<Id, number>()
  /** As of the last turnover. Nodes that it has taken in since then hold nothing yet. */
  #radius = 0
  #gainedAt = Number.NEGATIVE_INFINITY
  /** Keys written to since the last pass. One has a roster if all of its writes had the same. */
  #changed = new Map<Id, Source>()
  readonly #passSoon: () => void

  constructor(node: RecordLayer, reconciler: Reconciler) {
    const { local, links, table, store } = node
    this.#node = node
    this.#reconciler = reconciler
    this.#passSoon = local.scheduler.coalesce(SETTLE_MS, () => this.#pass())
    table.neighboursChanged.on(this.#passSoon)
    local.membership.stepped.on(this.#passSoon)
    store.changed.on(({ keyId }, { from, roster }) => {
      const isInDoubt = from !== undefined || local.scheduler.now() - this.#gainedAt < UNKNOWN_MS
      if (!isInDoubt || links.routers.length === 0) return
      const before = this.#changed.get(keyId) ?? { roster }
      this.#changed.set(keyId, {
        from: from ?? before.from,
        roster: roster === before.roster ? roster : undefined,
      })
      this.#passSoon()
    })
    links.closed.on(({ id, ending }) => {
      // A peer that replaces its link may have restarted unnoticed. Cut off, we know nothing of anyone.
      if (links.routers.length === 0) this.#fellows.clear()
      else if (ending?.reason === 'duplicate') this.#fellows.delete(id)
      this.#passSoon()
    })
    local.scheduler.every(
      () => local.jitter(REPUBLISH_CHECK_MS),
      () => this.#republish(),
    )
  }

  /** A node that does not serve any more passes on what it was holding. */
  async joined(): Promise<void> {
    const { local, store } = this.#node
    if (!local.serving) await local.scheduler.inSlices(store.keys(), (keyId) => this.#reconciler.doubt(keyId))
  }

  /** Offers each record to the node that moves up among the k closest when this one leaves. */
  async leave(): Promise<void> {
    const { local, store, table, replicas } = this.#node
    await local.scheduler.inSlices(store.keys(), (keyId) => {
      if (replicas.includeSelf(keyId))
        this.#reconciler.doubt(keyId, table.closest(keyId, local.config.k).slice(-1))
    })
    await this.#reconciler.drained()
  }

  async #pass(): Promise<void> {
    const { local, links, store, table } = this.#node
    // Until its table has filled, a node takes itself for a replica of everything.
    if (this.#fellows.size === 0 && local.membership.isJoining && local.addresses.length === 0) return
    const changed = this.#changed
    this.#changed = new Map()
    if (!local.serving || links.routers.length === 0) return
    const now = local.scheduler.now()
    const before = this.#fellows
    // To a node that is new itself, everyone has long been there.
    const since = before.size > 0 ? now : Number.NEGATIVE_INFINITY
    this.#fellows = new Map(table.fellowReplicas.map(({ id }) => [id, before.get(id) ?? since]))
    const hasGained = [...this.#fellows.keys()].some((id) => !before.has(id))
    if (hasGained) this.#gainedAt = Math.max(this.#gainedAt, since)
    await local.scheduler.inSlices(changed, ([keyId, source]) => this.#afterChange(keyId, source))
    if (!hasGained && before.size === this.#fellows.size) return
    // One that has merely left our neighbourhood, as that narrowed, still does its job.
    const lost = [...before.keys()].filter((id) => !this.#fellows.has(id) && table.get(id)?.failures !== 0)
    const lastHeardAt = Math.min(...lost.map((id) => table.get(id)?.seenAt ?? now))
    const turnover = { before, lost, radius: this.#radius, servedUntil: lastHeardAt - UNKNOWN_MS }
    this.#radius = this.#node.replicas.radius
    await local.scheduler.inSlices(store.keys(), (keyId) => this.#afterTurnover(keyId, turnover))
  }

  #afterChange(keyId: Id, { from, roster }: Source): void {
    const { local } = this.#node
    // Whoever spread it knew of the same nodes, new or not.
    if (from === undefined && roster === this.#node.replicas.roster(keyId)) return
    const replicas = this.#node.replicas.others(keyId)
    const isNew = ({ id }: { id: Id }): boolean =>
      local.scheduler.now() - (this.#fellows.get(id) ?? Number.NEGATIVE_INFINITY) < UNKNOWN_MS
    const closer = replicas.filter(({ id }) => compareDistance(keyId, id, local.id) < 0)
    if (from === undefined) {
      if (closer.every(isNew)) this.#reconciler.doubt(keyId, replicas.filter(isNew))
    } else if (closer.length === 0) {
      // The closest answers for the other replicas, so what was handed over must reach it, and go on from there.
      this.#reconciler.doubt(
        keyId,
        replicas.filter(({ id }) => id !== from),
      )
    } else if (closer[0]?.id !== from) {
      this.#reconciler.doubt(keyId, closer.slice(0, 1))
    }
  }

  #afterTurnover(keyId: Id, { before, lost, radius, servedUntil }: Turnover): void {
    const { local, replicas } = this.#node
    const others = replicas.others(keyId)
    let closerAndPresent = 0
    let closerAndLost = 0
    let closerHolders = 0
    // The closest of a crowd cannot be left to do it, so there every holder acts as the closest.
    for (const [id, since] of replicas.areCrowd(keyId, others) ? [] : before) {
      if (compareDistance(keyId, id, local.id) > 0) continue
      if (lost.includes(id)) closerAndLost++
      else {
        closerAndPresent++
        if (since <= servedUntil && ++closerHolders > 1) return
      }
    }
    if (closerAndPresent > 0) {
      // The two holders next in line make sure that the new closest has it.
      if (closerAndLost > 0) this.#reconciler.doubt(keyId, others.slice(0, 1))
    } else if (closerAndLost > 0 || !replicas.includeSelf(keyId)) {
      // A lost holder may have left work undone, so its successor checks every replica.
      this.#reconciler.doubt(keyId)
    } else {
      const earlier = [...before.keys()].sort((a, b) => compareDistance(keyId, a, b))
      const mayLack = ({ id }: { id: Id }, index: number): boolean => {
        const rank = earlier.indexOf(id) + 1
        // The writer may have drawn a smaller radius, so one that moves up among the k closest is asked in any case.
        const hadIt = replicas.includes(keyId, id, rank, index + 1 < local.config.k ? 0 : radius)
        return this.#fellows.has(id) && (rank === 0 || !hadIt)
      }
      this.#reconciler.doubt(keyId, others.filter(mayLack))
    }
  }

  /** Hourly. The neighbourhood is known in full, so it takes no lookup: the paper's second optimisation. */
  async #republish(): Promise<void> {
    const { local, links, store } = this.#node
    if (links.routers.length === 0) return
    const now = local.scheduler.now()
    const waitMs = HOUR - STAGGER_MS * local.random()
    await local.scheduler.inSlices(store.keys(), (keyId) => {
      const entries = store.replicated(keyId)
      // Its first: what was stored here within the hour was stored at the other replicas too.
      if (!entries.some(({ refreshedAt }) => now - refreshedAt >= waitMs)) return
      for (const held of entries) held.refreshedAt = now
      this.#reconciler.doubt(keyId)
    })
  }
}
