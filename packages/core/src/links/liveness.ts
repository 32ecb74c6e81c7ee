// Is that peer slow or dead? Each link has one estimate, which forwarding, requests and transfers all ask.
import { MINUTE, SECOND } from '../contract/limits.ts'
import type { Timer } from '../contract/platform.ts'
import { MAX_LAG_MS, type Scheduler } from '../local/scheduler.ts'
import { RoundTrip } from '../util/round-trip.ts'

const KEEP_ALIVE_MS = 25 * SECOND
/** Still under the 60 s after which reverse proxies drop an idle socket. */
const SPARE_KEEP_ALIVE_MS = 45 * SECOND
const REMEASURE_MS = 5 * MINUTE
/** How much longer than its round trip a silent peer is waited for. */
const LOST_AFTER_MS = SECOND
/** However short the round trip, a message gets this long before it is taken for dropped. */
export const DROPPED_AFTER_MS = 4 * SECOND
export const DEAD_AFTER_MS = 10 * SECOND
/** A pong that is this late while other frames come has a long queue before it, at one end or the other. */
const SLOW_AFTER_MS = 3 * SECOND
/** Signs of life are no answer, so nothing waits on them for longer than this. */
export const MAX_SLOW_MS = 20 * SECOND

/**
 * `slow`: the peer is heard, but its pong stands in a queue. `silent`: it owes a sign of life, and its round trip is
 * over. Packets go round both. `lost`: it has stayed silent, and nothing waits for it. Any frame ends a silence.
 */
export type Verdict = 'prompt' | 'slow' | 'silent' | 'lost'

export interface Pinger {
  /** Whether a ping would wait behind this node's own uploads. */
  isQueued(): boolean
  sendPing(): void
}

export class Liveness {
  readonly #scheduler: Scheduler
  readonly #pinger: Pinger
  readonly #handshakeMs: number
  /** How long answers take, the peer's queueing included. */
  readonly roundTrip: RoundTrip
  /** The round trip without any queue. */
  rttMs: number
  heardAt: number
  #silentSince: number | undefined
  #ping: { at: number; wasQueued: boolean; repeatedAt?: number } | undefined
  #measureAt = Number.POSITIVE_INFINITY
  #expected: { since: number; timer?: Timer; retries: (() => void)[] } | undefined

  constructor(scheduler: Scheduler, pinger: Pinger, handshakeMs: number) {
    this.#scheduler = scheduler
    this.#pinger = pinger
    this.#handshakeMs = this.rttMs = handshakeMs
    this.roundTrip = new RoundTrip(handshakeMs)
    this.heardAt = scheduler.now()
  }

  get verdict(): Verdict {
    if (this.isSilent) return this.lostInMs < 0 ? 'lost' : 'silent'
    return this.#ping && this.#scheduler.now() - this.#ping.at >= SLOW_AFTER_MS ? 'slow' : 'prompt'
  }

  /** True also once it is lost. */
  get isSilent(): boolean {
    return this.#silentSince !== undefined
  }

  /** How much longer than its round trip it has been silent. */
  get overdueMs(): number {
    const since = Math.max(this.#silentSince ?? Number.POSITIVE_INFINITY, this.heardAt)
    return this.#scheduler.now() - since - this.roundTrip.timeoutMs
  }

  get lostInMs(): number {
    return LOST_AFTER_MS - this.overdueMs
  }

  get awaitsPong(): boolean {
    return this.#ping !== undefined
  }

  /** Something will have left in `leavesInMs`. `retry` runs if no frame follows in time, or the link closes first. */
  expect(leavesInMs: number, retry: () => void): void {
    if (this.verdict !== 'prompt') return
    if (!this.#expected) {
      this.#expected = { since: this.#scheduler.now() + leavesInMs, retries: [] }
      this.#checkIn(this.roundTrip.timeoutMs)
    }
    this.#expected.retries.push(retry)
  }

  /** Runs the retries of all that is expected. */
  abandon(): void {
    for (const retry of this.#endExpecting()) retry()
  }

  heard(): void {
    this.heardAt = this.#scheduler.now()
    this.#endExpecting()
    // A false alarm: be more patient next time.
    if (this.#silentSince !== undefined) this.roundTrip.sample(this.heardAt - this.#silentSince)
    this.#silentSince = undefined
  }

  /** Returns the round trip, unless no pong was awaited. */
  heardPong(): number | undefined {
    if (!this.#ping) return undefined
    const rttMs = this.heardAt - this.#ping.at
    // Queueing only ever adds delay, so a shorter sample is believed at once. The uplink's window follows this,
    // and would grow with its own queue.
    this.rttMs = Math.min(rttMs, this.rttMs + (this.#ping.wasQueued ? 0 : (rttMs - this.rttMs) / 8))
    this.roundTrip.sample(rttMs)
    this.#ping = undefined
    // One end was busy, as it is when it joins, and its queue may yet grow: measure again soon.
    const isFirst = this.#measureAt === Number.POSITIVE_INFINITY
    const isInDoubt = isFirst
      ? Math.abs(rttMs - this.#handshakeMs) > 2
      : rttMs > this.rttMs + SLOW_AFTER_MS / 3
    this.#measureAt = this.heardAt + (isInDoubt ? 0 : REMEASURE_MS)
    return rttMs
  }

  /** Does nothing while a pong is awaited. */
  ping(wasQueued = this.isSilent || this.#pinger.isQueued()): void {
    if (this.#ping) return
    this.#ping = { at: this.#scheduler.now(), wasQueued }
    this.#pinger.sendPing()
  }

  /** For whoever waits for this peer, and looks from time to time. It pings, so that the next look knows more. */
  probe(): Verdict {
    if (this.#ping && this.#unansweredMs > this.roundTrip.timeoutMs) this.#suspect(this.#ping.at)
    this.ping()
    return this.verdict
  }

  /** Returns false if the link is dead, which only our own unanswered ping shows. Pongs need no timer, so a hidden tab stays linked. */
  keepAlive(isSpare: boolean): boolean {
    const now = this.#scheduler.now()
    const ping = this.#ping
    if (!ping) {
      if (now - this.heardAt >= (isSpare ? SPARE_KEEP_ALIVE_MS : KEEP_ALIVE_MS) || now >= this.#measureAt)
        this.ping()
      return true
    }
    // A peer that is over its limit drops a ping, so the link is given up only after a second one.
    if (now - (ping.repeatedAt ?? ping.at) >= DROPPED_AFTER_MS) {
      const isHopeless = this.#unansweredMs >= DEAD_AFTER_MS || now - ping.at >= MAX_SLOW_MS
      if (isHopeless && ping.repeatedAt !== undefined) return false
      ping.repeatedAt = now
      this.#pinger.sendPing()
    }
    if (this.heardAt <= ping.at) this.probe()
    return true
  }

  get #unansweredMs(): number {
    return this.#ping ? this.#scheduler.now() - Math.max(this.#ping.at, this.heardAt) : 0
  }

  #checkIn(delayMs: number): void {
    const expected = this.#expected
    if (!expected) return
    const dueAt = this.#scheduler.now() + delayMs
    expected.timer = this.#scheduler.overdue(delayMs, () => {
      const now = this.#scheduler.now()
      const leftMs = expected.since + this.roundTrip.timeoutMs - now
      if (leftMs > 1) this.#checkIn(leftMs)
      // After a freeze, what has come meanwhile is read first.
      else if (now - dueAt > MAX_LAG_MS && delayMs > 0) this.#checkIn(0)
      else this.#suspect(expected.since)
    })
  }

  #suspect(since: number): void {
    this.#silentSince ??= since
    this.ping()
    this.abandon()
  }

  #endExpecting(): (() => void)[] {
    const expected = this.#expected
    this.#expected = undefined
    expected?.timer?.cancel()
    return expected?.retries ?? []
  }
}
