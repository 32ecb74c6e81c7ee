// §2.5: the closest holder hands records to a closer newcomer. Beyond the paper, it also fills the place
// of a replica that is lost, and a node that closes fills its own.
import { compareDistance, type Id } from '../id.ts'
import type { Republisher } from './republish.ts'
import type { Storing } from './storing.ts'
import { Deliveries, type Transfers } from './transfer.ts'

/** Gathers a burst of joins or losses into one pass. */
const SETTLE_MS = 250
const AUDIT_PAUSE_MS = 45_000

export class Handover {
  readonly #node: Storing
  readonly #transfers: Transfers
  readonly #republisher: Republisher
  /** The fellow replicas as of the last pass. */
  #before: readonly Id[] = []
  /** Keys that came to this node as their closest holder. */
  #inherited = new Set<Id>()
  /** Keys that came to this node from another than their closest holder. */
  #news = new Set<Id>()
  /** Fellow replicas gained lately. It halves at each audit. */
  #gained = 0
  readonly schedule: () => void

  constructor(node: Storing, transfers: Transfers, republisher: Republisher) {
    this.#node = node
    this.#transfers = transfers
    this.#republisher = republisher
    this.schedule = node.host.scheduler.coalesce(SETTLE_MS, () => this.#pass())
    node.host.scheduler.every(
      () => AUDIT_PAUSE_MS,
      () => this.#audit(),
    )
    transfers.received.on(({ key, from }) => {
      // No pass runs while there is nobody to hand to, and the first one after that takes every key.
      if (node.links.routers.length === 0) return
      // Whoever is closest answers for the other replicas, so news must reach it, and go on from there.
      if (node.table.isAmongClosest(key, 1)) this.#inherited.add(key)
      else if (node.table.closest(key, 1)[0]?.id !== from) this.#news.add(key)
      this.schedule()
    })
  }

  /** After being cut off, this node cannot know what its neighbours have missed. */
  forget(): void {
    this.#before = []
  }

  /** Offers each record to the node that moves up among the k closest when this one leaves. */
  async leave(): Promise<void> {
    const { host, store, table } = this.#node
    const { k } = host.config
    const deliveries = new Deliveries()
    await host.scheduler.inSlices(store.keys(), (key) => {
      const heir = table.isAmongClosest(key) ? table.closest(key, k).at(-1) : undefined
      if (heir) deliveries.add(heir.id, key)
    })
    await this.#transfers.deliver(deliveries)
  }

  async #pass(): Promise<void> {
    const { host, links, store, table } = this.#node
    if (!host.serving || links.routers.length === 0) return
    const before = this.#before
    const now = table.fellowReplicas.map(({ id }) => id)
    const inherited = this.#inherited
    this.#before = now
    this.#inherited = new Set()
    const present = new Set(now)
    const unchanged = before.length === now.length && before.every((id) => present.has(id))
    if (before.length > 0) this.#gained += now.filter((id) => !before.includes(id)).length
    const deliveries = new Deliveries()
    const strays: Id[] = []
    for (const key of this.#news) this.#offerToClosest(key, deliveries)
    this.#news = new Set()

    await host.scheduler.inSlices(unchanged ? inherited : store.keys(), (key) => {
      let closerAndPresent = 0
      let closerAndLost = 0
      for (const id of before) {
        if (compareDistance(key, id, host.id) > 0) continue
        // One that has merely left our neighbourhood, as that narrowed, still does its job.
        if (!present.has(id) && table.get(id)?.failures !== 0) closerAndLost++
        else if (++closerAndPresent > 1) return
      }
      // A lost holder may have left work undone, so its successor checks every replica.
      const checkAll = (closerAndLost > 0 && closerAndPresent === 0) || inherited.has(key)
      // The one next in line makes sure that the closest has it.
      if (closerAndLost > 0 && !checkAll) this.#offerToClosest(key, deliveries)
      if ((closerAndPresent > 0 && !checkAll) || this.#transfers.replicated(key).length === 0) return
      const wasReplica =
        before.length < host.config.k || this.#transfers.replicated(key).some(({ published }) => !published)
      if (!table.isAmongClosest(key)) {
        if (wasReplica) strays.push(key)
        return
      }
      const hadIt = new Set(checkAll ? [] : this.#otherReplicas(key, before))
      for (const { id } of table.closest(key, host.config.k - 1)) if (!hadIt.has(id)) deliveries.add(id, key)
    })
    await this.#transfers.deliver(deliveries)
    // Lookups are slow, and the next change in the neighbourhood should not wait for them.
    host.scheduler.run(() => this.#republisher.rehome(strays))
  }

  /**
   * Many newcomers at once may be the other half of a split. A write made while the halves merge reaches
   * some replicas of each, so afterwards the closest holder checks them all.
   */
  async #audit(): Promise<void> {
    const { host, store, table } = this.#node
    const gained = this.#gained
    this.#gained /= 2
    if (gained < host.config.k / 3) return
    await host.scheduler.inSlices(
      store.keys(),
      (key) => table.isAmongClosest(key, 1) && this.#inherited.add(key),
    )
    this.schedule()
  }

  #offerToClosest(key: Id, deliveries: Deliveries): void {
    for (const { id } of this.#node.table.closest(key, 1)) deliveries.add(id, key)
  }

  #otherReplicas(key: Id, neighbours: readonly Id[]): Id[] {
    return neighbours.toSorted((a, b) => compareDistance(key, a, b)).slice(0, this.#node.host.config.k - 1)
  }
}
