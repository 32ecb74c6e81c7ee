// §2.3: joining the network and refreshing buckets.
import { flipBit, type Id, sharedBits, withPrefix } from '../id.ts'
import { HOUR, MINUTE, SECOND } from '../limits.ts'
import type { Link } from '../links/link.ts'
import type { LinkPlanner } from '../links/link-planner.ts'
import { UPKEEP } from '../operation.ts'
import { Emitter } from '../util/emitter.ts'
import { inPool } from '../util/pool.ts'
import { FIND_NODE } from '../wire/messages.ts'
import { findClosest } from './find-node.ts'
import type { Network } from './network.ts'
import type { Bucket } from './routing-table.ts'
import { Search } from './search.ts'

const REFRESH_AFTER_MS = HOUR
const REFRESHES_AT_ONCE = 4
const STARVED_REFRESH_MS = 20 * SECOND

export class Joiner {
  readonly #network: Network
  readonly #planner: LinkPlanner
  readonly #queue: () => void
  readonly #finished = new Emitter()
  /** Links through which the network is still to be entered. */
  readonly #entrances = new Set<Id>()
  #located = false
  #introduced = false
  #busy = false
  #starvedAt = Number.NEGATIVE_INFINITY
  /** This node has entered the network, for the first time or after being cut off. */
  readonly joined = new Emitter()

  constructor(network: Network, planner: LinkPlanner) {
    const { host } = network
    this.#network = network
    this.#planner = planner
    this.#queue = host.scheduler.coalesce(0, () => this.#work())
    planner.servingChanged.on(() => {
      this.#introduced = false
      this.#wake()
    })
    planner.starved.on((level) => {
      if (host.scheduler.now() - this.#starvedAt < STARVED_REFRESH_MS) return
      this.#starvedAt = host.scheduler.now()
      host.scheduler.run(() =>
        this.#refresh(this.#randomIn({ prefix: flipBit(host.id, level), depth: level + 1 })),
      )
    })
    host.scheduler.every(
      () => host.jitter(5 * MINUTE),
      () => this.#refreshIdleBuckets(),
    )
  }

  get isLocated(): boolean {
    return this.#located
  }

  /** For the node that starts a network. */
  found(): void {
    this.#network.host.serving = this.#located = this.#introduced = true
    this.#network.links.joining = false
    this.#planner.located()
  }

  /** Joins through `link`, unless it leads to the very network that this node is part of. */
  enter(link: Link): void {
    this.#entrances.add(link.id)
    this.#network.links.joining = true
    this.#wake()
  }

  /** All links are gone, so the next one calls for a full join. */
  lost(): void {
    this.#located = false
    this.#planner.forgive()
  }

  async settled(): Promise<void> {
    while (this.#busy) await this.#finished.next()
    await this.#linksSettled()
  }

  #wake(): void {
    this.#busy = true
    this.#queue()
  }

  async #work(): Promise<void> {
    const { host, links } = this.#network
    this.#busy = true
    for (const through of this.#entrances) {
      const joins = !this.#located || (await this.#leadsElsewhere(through))
      if (joins) await findClosest(this.#network, UPKEEP, host.id, through)
      this.#entrances.delete(through)
      if (!joins) continue
      this.#located = true
      this.#introduced = false
      this.#planner.located()
      if (!host.serving && !host.config.client)
        await Promise.race([this.#linksSettled(), this.#planner.servingChanged.next()])
      if (host.serving) await this.#introduce()
      this.joined.emit()
    }
    if (host.serving && !this.#introduced) await this.#introduce()
    links.joining = this.#busy = false
    this.#planner.plan()
    this.#finished.emit()
  }

  #linksSettled(): Promise<void> {
    this.#planner.plan()
    return this.#planner.idle.next()
  }

  /** Asks for our own neighbours by way of `through`. If they are strangers, the network has been split. */
  async #leadsElsewhere(through: Id): Promise<boolean> {
    const { host, table } = this.#network
    if (!host.serving) return false
    let foreign = false
    const query = { method: FIND_NODE, content: { target: host.id } }
    const search = new Search(this.#network, UPKEEP, host.id, query)
    const examine = ({
      from,
      content,
    }: {
      from: Id
      content: { contacts: readonly { id: Id }[] }
    }): 'nodes' => {
      const named = [from, ...content.contacts.slice(0, host.config.k / 2).map(({ id }) => id)]
      foreign = named.filter((id) => table.get(id)?.failures !== 0).length * 3 > named.length
      return 'nodes'
    }
    search.approach({ ...query, examine }, { copies: 1, through, resend: false, onEnd: () => search.end() })
    await search.done
    return foreign
  }

  /** Looks up this node's own id, then refreshes every bucket farther away, which puts it in others' tables. */
  async #introduce(): Promise<void> {
    const { host, table } = this.#network
    this.#introduced = true
    await findClosest(this.#network, UPKEEP, host.id)
    const targets = [host.id]
    const lookUp = (range: Pick<Bucket, 'prefix' | 'depth'>): Promise<void> => {
      const target = this.#randomIn(range)
      targets.push(target)
      return this.#refresh(target)
    }
    // The tree may not have split yet, so the first round goes by subtree, nearest first.
    const depth = table.neighbours.length < host.config.k ? -1 : table.neighbourhoodDepth
    const subtrees = Array.from({ length: depth + 1 }, (_, up) => ({
      prefix: flipBit(host.id, depth - up),
      depth: depth - up + 1,
    }))
    await inPool(subtrees, REFRESHES_AT_ONCE, lookUp)
    for (let round = 0; round <= host.config.b; round++) {
      const missed = table
        .buckets()
        .filter(({ prefix, depth }) => targets.every((id) => sharedBits(id, prefix) < depth))
      await inPool(missed, REFRESHES_AT_ONCE, lookUp)
    }
  }

  #randomIn({ prefix, depth }: Pick<Bucket, 'prefix' | 'depth'>): Id {
    return withPrefix(prefix, depth, this.#network.host.randomId())
  }

  async #refresh(target: Id): Promise<void> {
    await findClosest(this.#network, UPKEEP, target)
    this.#planner.plan()
  }

  async #refreshIdleBuckets(): Promise<void> {
    const { host, table, links } = this.#network
    for (const bucket of table.buckets()) {
      const idle = host.scheduler.now() - bucket.lookedUpAt >= REFRESH_AFTER_MS
      if (idle && links.routers.length > 0) await this.#refresh(this.#randomIn(bucket))
    }
  }
}
