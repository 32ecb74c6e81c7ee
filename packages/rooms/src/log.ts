import { MAX_LOG_BYTES, PART_OVERHEAD_BYTES } from './limits.ts'
import { type Part, type Piece, type Tag, welcomes } from './wire.ts'

export const costOf = (piece: Piece): number => piece.data.length + PART_OVERHEAD_BYTES

/** Where a neighbour is in a log. */
export interface Place {
  /** The last part that it has, or that is on its way there. */
  sentNumber: number
  /** No part up to here welcomes it. Searching anew each time would let a flood of welcomes stall this node. */
  searched: number
}

/** The latest parts of one member's broadcasts, without a gap. */
export class Log {
  readonly #entries = new Map<number, { part: Part; at: number; offset: number }>()
  #end = 0
  /** The number of the last part, or 0 if this node has not been welcomed yet. */
  last = 0
  /** The last part that this node has put on a channel. */
  sent = 0

  get first(): number {
    return this.last - this.#entries.size + 1
  }

  get bytes(): number {
    return this.bytesAfter(this.first - 1)
  }

  /** What a neighbour lacks that has got to `number`, or 0 if the log does not go back that far. */
  bytesAfter(number: number): number {
    return this.#end - (this.#entries.get(number + 1)?.offset ?? this.#end)
  }

  append(part: Part, at: number): void {
    if (part.number !== this.last + 1) this.trim(() => true)
    this.last = part.number
    this.#entries.set(part.number, { part, at, offset: this.#end })
    this.#end += costOf(part)
    this.trim(() => this.bytes > MAX_LOG_BYTES)
  }

  /** What to send a member next: the part after its last, or else a place where it may start. */
  nextFor(tag: Tag, place: Place): Part | undefined {
    const { sentNumber } = place
    const next = sentNumber > 0 && this.#entries.get(sentNumber + 1)?.part
    if (next) return next
    place.searched = Math.max(place.searched, sentNumber, this.first - 1)
    for (;;) {
      const part = this.#entries.get(place.searched + 1)?.part
      if (!part || welcomes(part, tag)) return part
      place.searched++
    }
  }

  /** Drops the oldest parts while `isSpare` says so. */
  trim(isSpare: (at: number, number: number) => boolean): void {
    for (;;) {
      const oldest = this.#entries.get(this.first)
      if (!oldest || !isSpare(oldest.at, this.first)) return
      this.#entries.delete(this.first)
    }
  }
}
