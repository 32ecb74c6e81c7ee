import { MAX_FRAME_BYTES } from '@kadweb/core'

/** Larger data-channel messages vanish between some browsers, without an error. */
export const MAX_MESSAGE_BYTES = 16 * 1024
const PART_BYTES = MAX_MESSAGE_BYTES - 1

/** The first byte of each message. */
export const LAST_PART = 0
export const PART = 1
export const CLOSE = 2
export const CLOSE_CONFIRMED = 3

const scratch = /* @__PURE__ */ new Uint8Array(MAX_MESSAGE_BYTES)

/** Each is valid until the next is made: a channel copies what it is given, and fresh memory costs more than that. */
export function* messagesOf(frame: Uint8Array): Iterable<Uint8Array<ArrayBuffer>> {
  for (let at = 0; at < frame.length; at += PART_BYTES) {
    const part = frame.subarray(at, at + PART_BYTES)
    const message = scratch.subarray(0, 1 + part.length)
    message[0] = at + PART_BYTES < frame.length ? PART : LAST_PART
    message.set(part, 1)
    yield message
  }
}

export class Reassembly {
  #parts: Uint8Array[] = []

  /** Returns the frame that this message completes, if any. Throws on one that `messagesOf` never makes. */
  add(message: Uint8Array): Uint8Array | undefined {
    const part = message.subarray(1)
    const length = this.#parts.length * PART_BYTES + part.length
    const isLast = message[0] === LAST_PART && part.length > 0 && part.length <= PART_BYTES
    const isInner = message[0] === PART && part.length === PART_BYTES
    if (!(isLast || isInner) || length > MAX_FRAME_BYTES) {
      throw new Error('the peer sent a message that is not part of a kadweb frame')
    }
    if (isLast && this.#parts.length === 0) return part
    this.#parts.push(part)
    if (isInner) return undefined
    const frame = new Uint8Array(length)
    for (const [index, each] of this.#parts.entries()) frame.set(each, index * PART_BYTES)
    this.#parts = []
    return frame
  }
}
