// A node has one uplink, which all its links share. Small frames go straight to it. Large ones wait here, and
// leave in parts as fast as their receivers take them, so that no long queue ever stands before a small one.
import { SECOND } from '../contract/limits.ts'
import type { LocalNode } from '../local/local-node.ts'
import { Emitter } from '../util/emitter.ts'
import { Congestion } from './congestion.ts'

/** How long a queue the large frames may build in the network. */
const QUEUE_MS = 100
const PART_MS = 25
export const MIN_PART_BYTES = 2 * 1024
const MAX_PART_BYTES = 64 * 1024
/** A part that is not taken within this time holds up only its own link, unless the whole uplink is congested. */
const OVERDUE_MS = SECOND
/** The rate follows about this many of the latest bytes. */
const MEMORY_BYTES = 256 * 1024
const TRUSTED_AFTER_BYTES = 16 * 1024
/** In bytes a ms: 1 Mbit/s to begin with, and until it is measured a middling or a server's rate for peers. */
const FIRST_RATE = 125
const UNKNOWN_RATE = 500
const UNKNOWN_HUB_RATE = 10_000
const MAX_RATE = 1_000_000
/** While both wait, blocks get this many turns for each that channels get. */
const BLOCK_TURNS = 3

/** Frames that wait to cross one link. */
export interface Lane {
  readonly rttMs: number
  /** Sent over its link and not yet taken. */
  readonly flyingBytes: number
  /** Sends one part of at most this size, and the whole frames that fit after it. */
  takeTurn(bytes: number): void
}

/** Parts that one `taken` frame answers. */
export interface Flight {
  bytes: number
  firstSentAt: number
  sentAt: number
  /** Its place in the order of sending. */
  serial?: number
}

export class Uplink {
  readonly #local: LocalNode
  /** For blocks, and for channels. In the order of their turns. */
  readonly #waiting = [new Set<Lane>(), new Set<Lane>()] as const
  readonly #flights = new Set<Flight>()
  readonly #pumpLater: () => void
  #flyingBytes = 0
  #turn = 0
  #bytes = 8 * FIRST_RATE
  #busyMs = 8
  #leftAt = 0
  #lastSent = 0
  #lastTaken = 0
  /** The rate that peers have been told. */
  advertised: number
  readonly rateChanged = new Emitter()
  readonly congestion = new Congestion()

  constructor(local: LocalNode) {
    this.#local = local
    this.#pumpLater = local.scheduler.coalesce(OVERDUE_MS / 4, () => this.pump())
    this.advertised = local.config.guestLinks > 0 ? UNKNOWN_HUB_RATE : UNKNOWN_RATE
  }

  /** In bytes a ms. */
  get rate(): number {
    return Math.min(MAX_RATE, this.#bytes / this.#busyMs)
  }

  /** For planning uploads. Until it is measured that is less than peers are told: too many cost more than too few. */
  get dependableRate(): number {
    return Math.min(this.advertised, 2 * this.rate)
  }

  /** How long a small frame may have to queue. */
  get queueMs(): number {
    return this.#flyingBytes / this.rate
  }

  get isBusy(): boolean {
    return this.#flyingBytes > 0 || this.#waiting.some((lanes) => lanes.size > 0)
  }

  /** Puts a lane at the back of its class, or takes it out. */
  line(kind: 0 | 1, lane: Lane, waits: boolean): void {
    this.#waiting[kind].delete(lane)
    if (waits) this.#waiting[kind].add(lane)
  }

  sent(flight: Flight): void {
    flight.serial = ++this.#lastSent
    this.#flights.add(flight)
    this.#flyingBytes += flight.bytes
  }

  /** A flight left the uplink a round trip ago, and had it to itself since the one before had left. */
  taken(flight: Flight, rttMs: number): void {
    const { serial = 0 } = flight
    // The uplink keeps their order, so one that was overtaken lost that time on its own link.
    const leftAt = serial < this.#lastTaken ? this.#leftAt : this.#local.scheduler.now() - rttMs
    this.#lastTaken = Math.max(this.#lastTaken, serial)
    // A trickle of small frames shows nothing of what the uplink could carry.
    const wasQueued = flight.sentAt - flight.firstSentAt < 2 || this.#leftAt > flight.sentAt
    if (this.#land(flight) && wasQueued) {
      const kept = 1 - flight.bytes / MEMORY_BYTES
      this.#bytes = this.#bytes * kept + flight.bytes
      this.#busyMs = this.#busyMs * kept + Math.max(0, leftAt - Math.max(flight.sentAt, this.#leftAt))
    }
    this.#leftAt = Math.max(this.#leftAt, leftAt)
    const change = this.rate / this.advertised
    if (this.#bytes > TRUSTED_AFTER_BYTES && (change > 2 || change < 0.5)) {
      this.advertised = Math.ceil(this.rate)
      this.rateChanged.emit()
    }
    this.pump()
  }

  pump(): void {
    const now = this.#local.scheduler.now()
    for (const flight of this.#flights) {
      if (now - flight.sentAt < OVERDUE_MS || this.congestion.isOn) break
      this.#land(flight)
    }
    const partBytes = Math.max(MIN_PART_BYTES, Math.min(MAX_PART_BYTES, Math.floor(this.rate * PART_MS)))
    for (let lane = this.#next(); lane; lane = this.#next()) {
      this.#turn++
      lane.takeTurn(partBytes)
    }
    if (this.#waiting.some((lanes) => lanes.size > 0)) this.#pumpLater()
  }

  #next(): Lane | undefined {
    const [blocks, channels] = this.#waiting
    const lanes = this.#turn % (BLOCK_TURNS + 1) ? [...blocks, ...channels] : [...channels, ...blocks]
    const fits = (lane: Lane, share: number): boolean => {
      const windowBytes = Math.max(3 * MIN_PART_BYTES, this.rate * (lane.rttMs + QUEUE_MS))
      return this.#flyingBytes < windowBytes && lane.flyingBytes < windowBytes * share
    }
    // A slow receiver gets more than half of the window only while nobody else wants it.
    return lanes.find((lane) => fits(lane, 1 / 2)) ?? lanes.find((lane) => fits(lane, 1))
  }

  #land(flight: Flight): boolean {
    const wasFlying = this.#flights.delete(flight)
    if (wasFlying) this.#flyingBytes -= flight.bytes
    return wasFlying
  }
}
