// Keeps a node's knowledge of its neighbours current within minutes. The paper's hourly refresh assumes
// nodes that live for hours; tabs do not.
import { type Id, sharedBits } from '../addressing/id.ts'
import { MINUTE, SECOND } from '../contract/limits.ts'
import type { Timer } from '../contract/platform.ts'
import type { Link } from '../links/link.ts'
import { DEAD_AFTER_MS } from '../links/liveness.ts'
import { ask, sample } from '../routing/ask.ts'
import type { Overlay } from '../routing/overlay.ts'
import { Backoff } from '../util/backoff.ts'
import { FIND_NODE, PING, PLAIN_PING } from '../wire/messages.ts'

const PROBE_AFTER_MS = 2 * MINUTE
const PROBE_PAUSE_MS = 24 * SECOND
/** A neighbour that is wrongly given up comes back with its own next probe. */
const PROBE_ATTEMPTS = 2
const PROBES_AT_ONCE = 24

export class Neighbourhood {
  readonly #overlay: Overlay
  readonly #probing = new Set<Id>()
  /** By level, when a node last said that its subtree has too few. Then this one is a replica there, however full its bucket looks. */
  readonly #thinned = new Map<number, number>()
  readonly #pause = new Backoff(2 * SECOND, MINUTE)
  /** `#replicaDepth` at the last round of probes. */
  #probedDepth = 0
  #next: { timer: Timer; at: number } | undefined
  /** The last to come back of many missing neighbours. After a split, it knows the others of its half. */
  #returned: Id | undefined

  constructor(overlay: Overlay) {
    const { local, links, table, rpc } = overlay
    this.#overlay = overlay
    rpc.serve(PING, {
      answer: ({ content, from, authentic }) => {
        if (content.isNeeded && authentic && !this.#isNear(from))
          this.#thinned.set(sharedBits(local.id, from), local.scheduler.now())
        return {}
      },
    })
    links.closed.on((link) => this.#noteLoss(link))
    table.returned.on(({ id, failures }) => {
      if (failures < PROBE_ATTEMPTS || !this.#isNear(id) || !this.#missesMany) return
      this.#returned = id
      this.surprised()
    })
    local.scheduler.every(
      () => local.jitter(PROBE_PAUSE_MS),
      () => this.#probeDue(),
    )
    this.surprised()
  }

  /** Where one neighbour was missing there may be more, so the search for them starts afresh. */
  surprised(): void {
    this.#pause.reset()
    this.#searchLater()
  }

  /** Tells the neighbours that no link will tell, so that they fill this node's place at once. */
  async leave(): Promise<void> {
    const { links, table } = this.#overlay
    const unlinked = table.fellowReplicas.filter(({ id }) => !links.get(id))
    await Promise.all(unlinked.map(({ id }) => ask(this.#overlay, id, PING, PLAIN_PING, { signed: true })))
  }

  #searchLater(): void {
    const { local } = this.#overlay
    const delayMs = local.jitter(this.#pause.next())
    const at = local.scheduler.now() + delayMs
    if (this.#next && this.#next.at <= at) return
    this.#next?.timer.cancel()
    const timer = local.scheduler.after(delayMs, () => {
      this.#next = undefined
      this.#searchLater()
      return this.#search()
    })
    this.#next = { timer, at }
  }

  get #active(): boolean {
    return this.#overlay.local.serving && this.#overlay.links.routers.length > 0
  }

  get #missesMany(): boolean {
    const { local, table } = this.#overlay
    return [...table.doubtful].filter(({ id }) => this.#isNear(id)).length >= local.config.k / 4
  }

  #noteLoss({ id, ending, healthy }: Link): void {
    const { local, links, table } = this.#overlay
    // A node that listens keeps naming its contacts to newcomers, so it cannot give them the benefit of the doubt.
    const peersFault = local.addresses.length > 0 || links.heardSince(local.scheduler.now() - DEAD_AFTER_MS)
    if (ending?.reason === 'closing') table.remove(id)
    else if (!ending && peersFault) table.failed(id, healthy ? 1 : PROBE_ATTEMPTS)
  }

  #probeDue(): void {
    if (!this.#active) return
    const { local, table } = this.#overlay
    const now = local.scheduler.now()
    const depth = this.#replicaDepth
    // Those that losses here have made replicas learn of it by a probe, so they get one even if they have just been heard.
    for (const { id } of table.neighbours) {
      const bits = sharedBits(local.id, id)
      if (bits >= depth && bits < this.#probedDepth) this.#probe(id)
    }
    this.#probedDepth = depth
    for (const { id, seenAt } of table.fellowReplicas) if (now - seenAt >= PROBE_AFTER_MS) this.#probe(id)
    for (const [level, since] of this.#thinned) {
      const unheard = table
        .buckets()
        .flatMap(({ responsive, replacements }) => [...responsive, ...replacements])
        .filter(({ id, seenAt }) => seenAt < since && sharedBits(local.id, id) === level)
      for (const { id } of unheard) this.#probe(id)
      if (unheard.length === 0) this.#thinned.delete(level)
    }
    // §4.1: a contact in doubt gets its five chances where that decides something, and is left alone elsewhere.
    for (const { id, lockedUntil, failures } of table.doubtful) {
      const unconfirmed = failures < PROBE_ATTEMPTS && this.#isNear(id)
      if (lockedUntil <= now && (unconfirmed || table.bucketFor(id).replacements.length > 0)) this.#probe(id)
    }
  }

  /** Asks a neighbour, or the network at large, who is near us, and greets those that we do not know. */
  async #search(): Promise<void> {
    const { local, table } = this.#overlay
    const returned = this.#returned
    this.#returned = undefined
    const neighbour = this.#active && (returned ?? this.#pick(table.neighbours.slice(0, local.config.k))?.id)
    if (!neighbour) return
    // Neighbours share our blind spots. After a split, only a request that starts far away can land in the other half.
    const reply = await (!returned && local.random() < 0.5
      ? sample(this.#overlay, local.id, await this.#wayAfar())
      : ask(this.#overlay, neighbour, FIND_NODE, { target: local.id }, { signed: true }))
    for (const { id } of reply?.content.contacts ?? []) {
      const known = table.get(id)
      // One that is back speaks for those that were cut off with it.
      const missing =
        !known || (known.failures > 0 && (!!returned || known.lockedUntil <= local.scheduler.now()))
      if (missing && id !== local.id && this.#isNear(id)) this.#probe(id, reply?.route)
    }
  }

  /**
   * Links outlast a split, so those of this node's routers lead back into its own half. Where many neighbours are
   * missing, the way therefore goes to a random node first, which may be of either.
   */
  async #wayAfar(): Promise<readonly Id[] | undefined> {
    const { local, links } = this.#overlay
    const stranger = this.#missesMany && (await sample(this.#overlay, local.randomId()))
    const router = this.#pick(links.routers)
    return stranger ? stranger.route : router && [router.id]
  }

  #pick<T>(items: readonly T[]): T | undefined {
    return items[Math.floor(this.#overlay.local.random() * items.length)]
  }

  #isNear(id: Id): boolean {
    return sharedBits(this.#overlay.local.id, id) >= this.#overlay.table.neighbourhoodDepth
  }

  /** The bits shared in the smallest subtree that has k nodes, this one included. */
  get #replicaDepth(): number {
    const { local, table } = this.#overlay
    const kth = [local, ...table.neighbours][local.config.k - 1]
    return kth ? sharedBits(local.id, kth.id) : 0
  }

  /** `namedAt` is the way to the node that named one that was missing. */
  #probe(id: Id, namedAt?: readonly Id[]): void {
    if (this.#probing.has(id) || this.#probing.size >= PROBES_AT_ONCE) return
    const { local } = this.#overlay
    this.#probing.add(id)
    local.scheduler.run(async () => {
      const reply = await ask(
        this.#overlay,
        id,
        PING,
        { isNeeded: sharedBits(local.id, id) >= this.#replicaDepth },
        { signed: true, namedAt, attempts: PROBE_ATTEMPTS },
      )
      this.#probing.delete(id)
      if (namedAt && reply?.sender.serving) this.surprised()
    })
  }
}
