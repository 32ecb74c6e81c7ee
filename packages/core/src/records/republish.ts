// §2.5: hourly republishing, with both of the paper's optimisations.
import type { Id } from '../id.ts'
import { HOUR, MINUTE } from '../limits.ts'
import { UPKEEP } from '../operation.ts'
import { findClosest } from '../routing/find-node.ts'
import { inPool } from '../util/pool.ts'
import type { Storing } from './storing.ts'
import { Deliveries, type Transfers } from './transfer.ts'

const CHECK_PAUSE_MS = 4 * MINUTE
/** Each holder waits a different time within this range, so that one of them goes first and spares the rest. */
const STAGGER_MS = 15 * MINUTE
const LOOKUPS_AT_ONCE = 4

export class Republisher {
  readonly #node: Storing
  readonly #transfers: Transfers

  constructor(node: Storing, transfers: Transfers) {
    const { host } = node
    this.#node = node
    this.#transfers = transfers
    host.scheduler.every(
      () => host.jitter(CHECK_PAUSE_MS),
      () => this.#republishDue(),
    )
  }

  /** For keys that this node is no longer among the k closest to: finds those that are, and lets go. */
  rehome(keys: Iterable<Id>): Promise<void> {
    const { host, store } = this.#node
    return inPool(keys, LOOKUPS_AT_ONCE, async (key) => {
      const entries = this.#transfers.replicated(key)
      const { closest } = await findClosest(this.#node, UPKEEP, key)
      const others = closest.filter((id) => id !== host.id)
      const served = await this.#transfers.deliver(new Deliveries(others.map((id) => [id, [key]])))
      if (others.length < host.config.k || served.size < others.length) return
      for (const held of entries) if (!held.published) store.remove(held)
    })
  }

  async #republishDue(): Promise<void> {
    const { host, links, store, table } = this.#node
    if (links.routers.length === 0) return
    const now = host.scheduler.now()
    const waitMs = HOUR - STAGGER_MS * host.random()
    const deliveries = new Deliveries()
    const strays: Id[] = []
    await host.scheduler.inSlices(store.keys(), (key) => {
      const entries = this.#transfers.replicated(key)
      // First optimisation: what was stored here within the hour was stored at the other replicas too.
      if (!entries.some(({ refreshedAt }) => now - refreshedAt >= waitMs)) return
      for (const held of entries) held.refreshedAt = now
      if (host.serving && table.isAmongClosest(key)) {
        // Second optimisation: the neighbourhood is known in full, so no lookup is needed.
        for (const { id } of table.closest(key, host.config.k - 1)) deliveries.add(id, key)
      } else if (entries.some(({ published }) => !published)) {
        strays.push(key)
      }
    })
    await this.#transfers.deliver(deliveries)
    await this.rehome(strays)
  }
}
