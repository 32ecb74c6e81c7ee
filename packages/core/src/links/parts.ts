// One link's large frames: cut into parts that the uplink paces, and put together again at the other end.
import { MAX_FRAME_BYTES } from '../contract/limits.ts'
import type { Scheduler } from '../local/scheduler.ts'
import { concat, NO_BYTES } from '../util/bytes.ts'
import { FrameType } from '../wire/frames.ts'
import { type Flight, type Lane, MIN_PART_BYTES, type Uplink } from './uplink.ts'

export const BLOCKS = 0
export const CHANNELS = 1
type Kind = typeof BLOCKS | typeof CHANNELS

/** The second byte of a part has these bits, and its lane in the lowest. */
const FIRST = 2
const LAST = 4
const ANSWER = 8
/** Small frames that were sent longer ago than this have left the uplink. */
const BURST_MS = 100
const TAKEN = Uint8Array.of(FrameType.taken)

interface Queued {
  head: Uint8Array
  tail: Uint8Array
  size: number
  sent: number
  name: string | undefined
}

interface Extras {
  name?: string
  tail?: Uint8Array | undefined
}

interface TwoWayLane extends Lane {
  queue: Set<Queued>
  arrived: Uint8Array[]
  arrivedBytes: number
  arrivedAt: number
}

export interface PartCarrier {
  readonly rttMs: number
  transmit(frame: Uint8Array): void
}

export class Parts {
  readonly #uplink: Uplink
  readonly #scheduler: Scheduler
  readonly #carrier: PartCarrier
  readonly #lanes: TwoWayLane[]
  readonly #flights: Flight[] = []
  #open: Flight | undefined
  #flyingBytes = 0
  queuedBytes = 0

  constructor(uplink: Uplink, scheduler: Scheduler, carrier: PartCarrier) {
    this.#uplink = uplink
    this.#scheduler = scheduler
    this.#carrier = carrier
    const parts = this
    this.#lanes = ([BLOCKS, CHANNELS] as const).map((kind) => ({
      queue: new Set(),
      arrived: [],
      arrivedBytes: 0,
      arrivedAt: Number.NEGATIVE_INFINITY,
      get rttMs() {
        return carrier.rttMs
      },
      get flyingBytes() {
        return parts.#flyingBytes
      },
      takeTurn: (bytes) => this.#takeTurn(kind, bytes),
    }))
  }

  /** Frames of one kind keep their order. One with a name is not queued twice, and one with a tail goes on in that. */
  send(kind: Kind, head: Uint8Array, { name, tail = NO_BYTES }: Extras = {}): void {
    const lane = this.#lane(kind)
    if (name && [...lane.queue].some((queued) => queued.name === name)) return
    const size = head.length + tail.length
    lane.queue.add({ head, tail, size, sent: 0, name })
    this.queuedBytes += size
    if (lane.queue.size === 1) this.#uplink.line(kind, lane, true)
    this.#uplink.pump()
  }

  /** Returns a test of whether all that is queued now has left. */
  markLast(kind: Kind): () => boolean {
    const { queue } = this.#lane(kind)
    const last = [...queue].at(-1)
    return () => !last || !queue.has(last)
  }

  /** Whether a part of this kind has come in so lately. */
  isArriving(kind: Kind, withinMs: number): boolean {
    return this.#scheduler.now() - this.#lane(kind).arrivedAt < withinMs
  }

  cancelBlock(name: string): void {
    for (const queued of this.#lane(BLOCKS).queue) if (queued.name === name) this.#drop(BLOCKS, queued)
  }

  close(): void {
    for (const kind of [BLOCKS, CHANNELS] as const)
      for (const queued of this.#lane(kind).queue) this.#drop(kind, queued)
  }

  taken(): void {
    const flight = this.#flights.shift()
    if (!flight) return
    this.#flyingBytes -= flight.bytes
    this.#uplink.taken(flight, this.#carrier.rttMs)
  }

  /** Returns the frame that the part completes, or whether the part is well-formed. */
  receive(part: Uint8Array): Uint8Array | boolean {
    const bits = part[1] ?? 0
    const lane = this.#lane((bits & 1) as Kind)
    const bytes = part.subarray(2)
    if (bits & ANSWER) this.#carrier.transmit(TAKEN)
    lane.arrivedAt = this.#scheduler.now()
    // A frame that was broken off is simply followed by the first part of the next.
    if (bits & FIRST) lane.arrived.length = lane.arrivedBytes = 0
    lane.arrivedBytes += bytes.length
    if (lane.arrivedBytes > MAX_FRAME_BYTES) return false
    if (!(bits & LAST)) return bytes.length >= MIN_PART_BYTES && lane.arrived.push(bytes) > 0
    lane.arrivedBytes = 0
    return lane.arrived.length > 0 ? concat([...lane.arrived.splice(0), bytes]) : bytes
  }

  #lane(kind: Kind): TwoWayLane {
    return this.#lanes[kind] as TwoWayLane
  }

  /** Were a turn one frame, a lane of short ones would get next to nothing of the uplink. */
  #takeTurn(kind: Kind, bytes: number): void {
    let left = bytes
    for (const queued of this.#lane(kind).queue) {
      if (left < bytes && queued.size > left) return
      left -= this.#sendPart(kind, queued, left)
    }
  }

  #sendPart(kind: Kind, queued: Queued, maxBytes: number): number {
    const bytes = Math.min(maxBytes, queued.size - queued.sent)
    const head = queued.head.subarray(0, bytes)
    const tail = queued.tail.subarray(0, bytes - head.length)
    queued.head = queued.head.subarray(head.length)
    queued.tail = queued.tail.subarray(tail.length)
    const now = this.#scheduler.now()
    const isFirst = queued.sent === 0
    queued.sent += bytes
    this.queuedBytes -= bytes
    const isLast = queued.sent === queued.size
    if (isLast) this.#drop(kind, queued)

    // An answer costs a message, so small frames share one.
    const flight =
      this.#open && now - this.#open.sentAt < BURST_MS
        ? this.#open
        : { bytes: 0, firstSentAt: now, sentAt: now }
    flight.bytes += bytes
    flight.sentAt = now
    this.#open = flight.bytes < MIN_PART_BYTES ? flight : undefined
    if (!this.#open) {
      this.#flights.push(flight)
      this.#flyingBytes += flight.bytes
      this.#uplink.sent(flight)
    }
    const bits = kind | (isFirst ? FIRST : 0) | (isLast ? LAST : 0) | (this.#open ? 0 : ANSWER)
    this.#carrier.transmit(concat([Uint8Array.of(FrameType.part, bits), head, tail]))
    return bytes
  }

  #drop(kind: Kind, queued: Queued): void {
    const lane = this.#lane(kind)
    lane.queue.delete(queued)
    this.queuedBytes -= queued.size - queued.sent
    this.#uplink.line(kind, lane, lane.queue.size > 0)
  }
}
