// The first part of a search: copies of one request travel towards the target over held links.
import type { Id } from '../addressing/id.ts'
import { SECOND } from '../contract/limits.ts'
import { transferMs } from '../util/round-trip.ts'
import type { Keyring } from '../wire/frames.ts'
import type { Departures } from './departures.ts'
import type { Overlay } from './overlay.ts'
import type { Exchange, Incoming } from './rpc.ts'
import type { Naming, Query } from './search.ts'

const MAX_PAGING_MS = 10 * SECOND
const HEDGES = 2
/** An answer over one link is due within this many of its round trips. */
const DUE_ROUND_TRIPS = 1.25

export interface ApproachPlan {
  copies: number
  /** The first link, if it must be a certain one. */
  through?: Id | undefined
  /** Whether a copy that is late is sent again over another link. */
  resend: boolean
  /** One answer may end the search. If a replica is one link away, the other copies could only come second, and wait. */
  oneMayDo?: boolean | undefined
  /** The slowest answer sets the time. If no replica is one link away, ways differ much, so one more copy runs along. */
  hasSpare?: boolean | undefined
  /** As many as `copies` are back, or the rest are late. */
  onEnd(): void
}

/** The search that an approach belongs to. */
export interface Seeker {
  readonly target: Id
  readonly departures: Departures
  readonly ended: boolean
  readonly answers: number
  readonly elapsedMs: number
  readonly firstAnswerMs: number | undefined
  after(delayMs: number, callback: () => void): void
  noteSent(via: Id, hedge: boolean): void
}

export class Approach<Request, Response extends Naming> {
  readonly #overlay: Overlay
  readonly #seeker: Seeker
  readonly #plan: ApproachPlan
  readonly #keyring: Keyring | undefined
  /** Copies with no reply yet, and copies whose reply has not been gone through. */
  #unheard: number
  #out: number
  #waiting = 0
  readonly exchange: Exchange

  constructor(
    overlay: Overlay,
    seeker: Seeker,
    query: Query<Request, Response>,
    plan: ApproachPlan,
    receive: (reply: Incoming<Response>) => Promise<void>,
  ) {
    const { local, rpc, replicas } = overlay
    const { target, departures } = seeker
    this.#overlay = overlay
    this.#seeker = seeker
    this.#plan = plan
    this.#unheard = this.#out = plan.copies
    this.#keyring =
      query.isAcknowledgement && rpc.proofs.keys.keyring((id) => replicas.couldInclude(target, id))
    this.exchange = rpc.open({
      method: query.method,
      content: query.content,
      target,
      signed: query.signed ?? false,
      onReply: (reply) => {
        if (!reply.authentic && !query.selfEvident?.(reply.content)) return
        const via = reply.route[0] as Id
        if (!query.isAcknowledgement?.(reply.content) && !departures.answer(via)) return
        query.heard?.(reply)
        if (this.#unheard-- > 0 && !this.exchange.transit.hasMoved)
          rpc.roundTrip.sample(departures.elapsedMs(via))
        local.scheduler.run(() => receive(reply).then(() => this.#back()))
      },
      onBounce: (_, via) => {
        if (!departures.bounce(via)) return
        this.#unheard--
        this.#back()
      },
    })
  }

  start(): void {
    const { copies, through, oneMayDo, hasSpare, onEnd } = this.#plan
    const { forwarder, links } = this.#overlay
    const { target } = this.#seeker
    if (copies === 0) {
      onEnd()
      return
    }
    this.#hedgeLater(1)
    const lead = oneMayDo && copies > 1 ? forwarder.linkToReplica(target) : undefined
    if (lead) {
      this.#waiting = copies - 1
      this.#seeker.after(DUE_ROUND_TRIPS * lead.rttMs, () => this.#follow())
    }
    const spare = hasSpare && links.routers.length > copies && !forwarder.linkToReplica(target) ? 1 : 0
    this.#send(copies + spare - this.#waiting, false, lead?.id ?? through)
  }

  #follow(): void {
    const count = this.#waiting
    this.#waiting = 0
    if (count > 0) this.#send(count, false)
  }

  #back(): void {
    if (this.#seeker.ended) return
    this.#follow()
    if (--this.#out === 0) this.#plan.onEnd()
  }

  #send(count: number, hedge: boolean, through?: Id): void {
    const { forwarder } = this.#overlay
    const seeker = this.#seeker
    const { target, departures } = seeker
    this.exchange.prepare(false, (payload) => {
      for (let copy = 0; copy < count && !seeker.ended; copy++) {
        const route = through ? [through] : undefined
        if (!forwarder.originate('key', target, payload, departures, route, this.#keyring)) this.#back()
        else seeker.noteSent(departures.links.at(-1) as Id, hedge)
      }
    })
  }

  #hedgeLater(round: number): void {
    const { rpc, links } = this.#overlay
    const { copies, resend, onEnd } = this.#plan
    const waitMs = rpc.roundTrip.timeoutMs + links.uplink.queueMs + transferMs(this.exchange.bytes)
    this.#seeker.after(waitMs, () => {
      if (this.#out <= 0) return
      if (
        this.#waiting > 0 ||
        (this.exchange.transit.is('moving') && this.#out === copies) ||
        this.#isPaging
      ) {
        this.#follow()
        return this.#hedgeLater(round)
      }
      // Once a node near the target has named others, the lookup asks those.
      if (resend && this.#unheard > 0 && this.#seeker.answers === 0) this.#send(this.#unheard, true)
      if (resend && round < HEDGES) this.#hedgeLater(round + 1)
      onEnd()
    })
  }

  /** Replies that are still being paged are not late, until one has finished and had as long again. */
  get #isPaging(): boolean {
    const { elapsedMs, firstAnswerMs = Number.POSITIVE_INFINITY } = this.#seeker
    return (
      this.#out > Math.max(0, this.#unheard) && elapsedMs <= 2 * firstAnswerMs && elapsedMs < MAX_PAGING_MS
    )
  }
}
