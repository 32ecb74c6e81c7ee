// Marks the adapter's messages among a room's others, and carries those that are larger than a room's limit.
import { DhtError } from '@kadweb/core'
import { concat } from '@kadweb/core/toolkit'

const MIB = 1024 * 1024
/** "kwam", and the version. */
const MARK = [0x6b, 0x77, 0x61, 0x6d, 1]
const IS_FIRST = 1
const IS_LAST = 2
const PART_BYTES = 8 * MIB
const MAX_PARTS = 16

export function framesOf(message: Uint8Array): Uint8Array[] {
  const count = Math.ceil(message.length / PART_BYTES)
  if (count > MAX_PARTS) {
    throw new DhtError(
      'VALUE_TOO_LARGE',
      `An Automerge message has ${message.length} bytes and the limit is ${MAX_PARTS * PART_BYTES}.`,
    )
  }
  return Array.from({ length: count }, (_, index) => {
    const flags = (index === 0 ? IS_FIRST : 0) | (index === count - 1 ? IS_LAST : 0)
    const part = message.subarray(index * PART_BYTES, (index + 1) * PART_BYTES)
    return concat([Uint8Array.of(...MARK, flags), part])
  })
}

/** Puts each member's frames together again. */
export class Assembler {
  readonly #begun = new Map<string, Uint8Array[]>()

  /** Takes any message of the room, and returns the adapter's message that it completes. */
  take(member: string, data: unknown): Uint8Array | undefined {
    if (!(data instanceof Uint8Array) || MARK.some((byte, index) => data[index] !== byte)) return undefined
    const flags = data[MARK.length] ?? 0
    const part = data.subarray(MARK.length + 1)
    const parts = flags & IS_FIRST ? [] : this.#begun.get(member)
    this.#begun.delete(member)
    if (!parts || parts.length === MAX_PARTS || part.length > PART_BYTES) return undefined
    parts.push(part)
    if (flags & IS_LAST) return concat(parts, (length) => new Uint8Array(length))
    this.#begun.set(member, parts)
    return undefined
  }

  forget(member: string): void {
    this.#begun.delete(member)
  }
}
