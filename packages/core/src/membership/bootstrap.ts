// Meets the first peer, and goes back to a bootstrap node whenever either of the two may have been cut off.
import type { Id } from '../addressing/id.ts'
import { DhtError, messageOf } from '../contract/errors.ts'
import { HOUR, SECOND } from '../contract/limits.ts'
import type { Timer } from '../contract/platform.ts'
import { dialAddress, dialable } from '../dialling/dial-address.ts'
import { SelfDialError, VersionError } from '../links/handshake.ts'
import type { Link } from '../links/link.ts'
import { RefusedError } from '../links/links.ts'
import type { Overlay } from '../routing/overlay.ts'
import { Backoff } from '../util/backoff.ts'
import { Emitter } from '../util/emitter.ts'
import { inPool } from '../util/pool.ts'
import { RecentMap } from '../util/recent-map.ts'
import { Need } from '../wire/frames.ts'

/** A bootstrap node that restarts knows nobody, and waits for its peers: see `RETURN_MS`. */
const CHECK_MS = 3 * SECOND
const SHED_CHECK_MS = 30 * SECOND
/** Also renews the ICE servers on offer. */
const ROUTINE_VISIT_MS = 2 * HOUR
/** So many of its nearest neighbours ping a bootstrap node at each check, since a power cut closes no link. */
const SENTINELS = 3
const MAX_RETRY_ALONE_MS = 15 * SECOND
const MAX_RETRY_MS = 90 * SECOND
const FALLBACKS_AT_ONCE = 4
const MAX_FALLBACKS = 16
const ADVICE = {
  VERSION_MISMATCH: 'The app and its server need the same kadweb: reload the page, or upgrade the older one.',
  UNAUTHORIZED: 'The server turned this user away: sign in.',
}

interface Entrance {
  address: string
  /** The node that was last reached there. */
  peer?: Id | undefined
  runId?: Id
  /** It runs, and has let this node go or turned it down. */
  hasShed: boolean
  visitAt: number
  /** For an address that has never let this node in, or is full or overrun. */
  backoff: Backoff
  dials: Set<AbortController>
  /** One of them has connected. */
  isGreeting?: boolean
  check?: { timer: Timer; at: number }
  /** Why the last dial failed. */
  cause?: string | undefined
  failedAt?: number
  /** What it has objected to since it last let this node in. */
  objection?: keyof typeof ADVICE | undefined
}

export class Bootstrap {
  readonly #overlay: Overlay
  readonly #entrances = new Set<Entrance>()
  readonly #fallbackTriedAt = new RecentMap<string, number>(2 * MAX_FALLBACKS)
  #started = false
  /** A link through which the network can be entered, or checked. */
  readonly reached = new Emitter<Link>()
  /** Every address has been tried once. */
  readonly tried = new Emitter()
  /** A bootstrap node has started anew, and may have lost what it held. */
  readonly restarted = new Emitter()
  /** A bootstrap node has turned this one away, for a cause that waiting will not mend. */
  readonly objected = new Emitter()

  constructor(overlay: Overlay) {
    const { local, links } = overlay
    this.#overlay = overlay
    for (const address of local.config.bootstrap) {
      const backoff = new Backoff(SECOND, MAX_RETRY_MS)
      this.#entrances.add({ address, hasShed: false, visitAt: 0, backoff, dials: new Set() })
    }
    links.closed.on(({ id, ending, status }) => {
      for (const entrance of this.#entrances) {
        if (entrance.peer === id) entrance.hasShed = ending?.reason === 'shed'
        if (entrance.peer === id || (status.serving && links.routers.length === 0))
          this.#checkWithin(entrance, SECOND)
      }
    })
  }

  /** Tries every address once. Resolves when all attempts have ended; failed ones are retried from then on. */
  async start(): Promise<void> {
    await Promise.all([...this.#entrances].map((entrance) => this.#visit(entrance)))
    this.#started = true
    this.tried.emit()
    await this.#tryFallbacks(this.#overlay.links.knownAddresses.values())
  }

  failure(): DhtError {
    const causes = [...this.#entrances].map(
      ({ address, cause }) => `\n  ${address}: ${cause ?? 'it does not serve'}`,
    )
    for (const { objection } of this.#entrances)
      if (objection)
        return new DhtError(objection, `Could not join the network. ${ADVICE[objection]}${causes.join('')}`)
    return new DhtError(
      'BOOTSTRAP_FAILED',
      `Could not join the network. Check that a kadweb server runs at:${causes.join('')}`,
    )
  }

  /** Every address has been tried once. */
  get hasTried(): boolean {
    return this.#started
  }

  /** True if every bootstrap address turned out to be this node's own. */
  get isEmpty(): boolean {
    return this.#entrances.size === 0
  }

  /** Whether no bootstrap node has answered its ping, and one that should be linked has not failed since then either. */
  isAwaited(since: number): boolean {
    const { links } = this.#overlay
    let isAwaited = false
    for (const { peer, hasShed, failedAt = since } of this.#entrances) {
      const link = peer === undefined ? undefined : links.get(peer)
      if (link && !link.liveness.awaitsPong) return false
      isAwaited ||= peer !== undefined && !hasShed && failedAt <= since
    }
    return isAwaited
  }

  /** For when this node may be cut off itself. */
  visitSoon(withinMs: number): void {
    for (const entrance of this.#entrances) {
      entrance.visitAt = 0
      this.#checkWithin(entrance, withinMs)
    }
  }

  /** Only ever brings the next check forward. */
  #checkWithin(entrance: Entrance, withinMs: number): void {
    const { local } = this.#overlay
    const leftMs = (entrance.check?.at ?? Number.POSITIVE_INFINITY) - local.scheduler.now()
    if (leftMs > withinMs) this.#checkIn(entrance, local.jitter(withinMs))
  }

  #checkIn(entrance: Entrance, delayMs: number): void {
    const { scheduler } = this.#overlay.local
    entrance.check?.timer.cancel()
    entrance.check = {
      timer: scheduler.after(delayMs, () => this.#check(entrance)),
      at: scheduler.now() + delayMs,
    }
  }

  async #check(entrance: Entrance): Promise<void> {
    const { local, links } = this.#overlay
    this.#checkIn(entrance, local.jitter(entrance.hasShed ? SHED_CHECK_MS : CHECK_MS))
    if (!this.#isMissing(entrance) && local.scheduler.now() < entrance.visitAt) return
    // A dial that hangs must not hold up the return to a node that is known to have been there.
    if (entrance.isGreeting || (entrance.dials.size > 0 && entrance.peer === undefined)) return
    await this.#visit(entrance)
    await this.#tryFallbacks(links.knownAddresses.values())
  }

  #isMissing({ peer, hasShed }: Entrance): boolean {
    const { local, links, table } = this.#overlay
    const link = peer === undefined ? undefined : links.get(peer)
    if (peer === undefined || !link) {
      if (peer === undefined || !hasShed || links.routers.length === 0) return true
      return table.get(peer)?.failures !== 0 && local.serving && table.isAmongClosest(peer)
    }
    if (!local.serving || !table.isAmongClosest(peer, SENTINELS + 1)) return false
    return local.scheduler.now() - link.heardAt > CHECK_MS / 3 && link.liveness.probe() === 'lost'
  }

  async #visit(entrance: Entrance): Promise<void> {
    const { local, links } = this.#overlay
    const { address, dials, backoff } = entrance
    const dial = new AbortController()
    const held = entrance.peer === undefined ? undefined : links.get(entrance.peer)
    let hasConnected = false
    const abortOthers = (): void => {
      for (const other of dials) if (other !== dial) other.abort()
    }
    const onConnect = (): void => {
      hasConnected = entrance.isGreeting = true
      abortOthers()
    }
    dials.add(dial)
    try {
      const terms = { address, need: Need.vital, isBootstrap: true, signal: dial.signal, onConnect }
      const link = held?.healthy
        ? held
        : await dialAddress(this.#overlay, terms).finally(() => {
            if (hasConnected) entrance.isGreeting = false
          })
      dials.delete(dial)
      abortOthers()
      backoff.reset()
      const visitAt = local.scheduler.now() + local.jitter(ROUTINE_VISIT_MS)
      const { runId } = link.session
      if ((entrance.runId ?? runId) !== runId) this.restarted.emit()
      Object.assign(entrance, {
        peer: link.id,
        runId,
        hasShed: false,
        visitAt,
        cause: undefined,
        objection: undefined,
      })
      this.#checkIn(entrance, local.jitter(CHECK_MS))
      this.reached.emit(link)
    } catch (error) {
      dials.delete(dial)
      if (!dial.signal.aborted) await this.#failed(entrance, error, hasConnected)
    }
  }

  async #failed(entrance: Entrance, error: unknown, hasConnected: boolean): Promise<void> {
    const { local, links } = this.#overlay
    // A node that is handing over as it closes will not be trying again.
    if (local.membership.role === 'retired') return
    if (error instanceof SelfDialError && local.addresses.length > 0) {
      entrance.check?.timer.cancel()
      this.#entrances.delete(entrance)
      return
    }
    const isNews = !entrance.cause && (this.#started || links.size > 0 || !local.config.waitForNetwork)
    entrance.cause = messageOf(error)
    const reason = error instanceof RefusedError && error.reason
    const objection =
      error instanceof VersionError ? 'VERSION_MISMATCH' : reason === 'unauthorized' && 'UNAUTHORIZED'
    if (objection && objection !== entrance.objection) {
      entrance.objection = objection
      this.objected.emit()
      local.warn(
        new DhtError(
          objection,
          `Could not join ${entrance.address}: ${entrance.cause}. ${ADVICE[objection]}`,
        ),
      )
    } else if (isNews)
      local.warn(
        new DhtError(
          'BOOTSTRAP_FAILED',
          `Could not reach ${entrance.address}: ${entrance.cause}. Still trying.`,
        ),
      )
    entrance.hasShed = false
    entrance.failedAt = local.scheduler.now()
    if (reason === 'full') entrance.peer = undefined
    // Only an operator can mend a mismatch, by going back to the other version.
    if (error instanceof VersionError) this.#checkIn(entrance, local.jitter(MAX_RETRY_MS))
    // Only a node that is down will be waiting for its peers. One that says no, or cannot keep up, is given room.
    else if (entrance.peer === undefined || hasConnected) {
      const pauseMs = Math.min(entrance.backoff.next(), links.size === 0 ? MAX_RETRY_ALONE_MS : MAX_RETRY_MS)
      this.#checkIn(entrance, local.jitter(pauseMs))
    }
    if (error instanceof RefusedError) await this.#tryFallbacks(error.alternatives)
  }

  /** Addresses that peers named, for a node without links. They are only followed within its reach. */
  async #tryFallbacks(addresses: Iterable<string>): Promise<void> {
    const { local, links } = this.#overlay
    const objections = Array.from(this.#entrances, ({ objection }) => objection)
    // They would only lead back to the servers that have said no.
    if (links.size > 0 || (objections.length > 0 && objections.every(Boolean))) return
    const queue = local.shuffled(dialable(this.#overlay, addresses))
    let followed = 0
    await inPool(queue, FALLBACKS_AT_ONCE, async (address) => {
      const now = local.scheduler.now()
      const isDue = now - (this.#fallbackTriedAt.get(address) ?? -CHECK_MS) >= CHECK_MS
      const hasOwnTurn = local.config.bootstrap.includes(address)
      if (!isDue || hasOwnTurn || links.routers.length > 0 || ++followed > MAX_FALLBACKS) return
      this.#fallbackTriedAt.set(address, now)
      try {
        this.reached.emit(await dialAddress(this.#overlay, { address, need: Need.vital }))
      } catch (error) {
        // One that is full too names others in turn.
        const named = error instanceof RefusedError ? dialable(this.#overlay, error.alternatives) : []
        queue.push(...named.filter((other) => !queue.includes(other)))
      }
    })
  }
}
