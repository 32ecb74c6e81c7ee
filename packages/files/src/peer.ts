import type { Channel } from '@kadweb/core'
import type { Bitfield } from './bitfield.ts'
import { PIECE_BYTES, type Run } from './layout.ts'
import { decode, encode, HEAD_BYTES, type Message } from './messages.ts'

/** A peer that lets this many messages pile up has stopped reading. */
const MAX_UNSENT = 8192

let scratch: Uint8Array | undefined

/** A channel copies what it is given, so one buffer serves for every message up to a piece. */
function borrow(length: number): Uint8Array {
  scratch ??= new Uint8Array(HEAD_BYTES + PIECE_BYTES)
  return length > scratch.length ? new Uint8Array(length) : scratch.subarray(0, length)
}

export interface PeerListener {
  /** Returns false if the peer broke the rules. */
  receive(peer: Peer, message: Message): boolean
  left(peer: Peer, brokeRules: boolean): void
}

/** One other member of a swarm: the channel to it, and what is known of it. */
export class Peer {
  readonly #channel: Channel
  readonly #listener: PeerListener
  #unsent = 0
  readonly id: string
  /** Whether this node opened the channel. */
  readonly dialled: boolean
  closed = false
  ageSeconds = 0
  /** Unknown until it has the file's description itself. */
  pieces: Bitfield | undefined

  // As a source.
  chokesUs = true
  /** The pieces that it has begun to send to others. */
  spreading: Bitfield | undefined
  /** How many of its pieces this node lacks. */
  wanted = 0
  /** What it has sent lately. The choker lets this fade. */
  credit = 0

  // As a downloader.
  choked = true
  interested = false
  described = false
  /** What it has asked for and not yet been sent, with the reads that have begun. */
  queue: (Run & { data?: Promise<Uint8Array | undefined> })[] = []
  uploading = false

  constructor(channel: Channel, dialled: boolean, listener: PeerListener) {
    this.#channel = channel
    this.#listener = listener
    this.id = channel.peer
    this.dialled = dialled
    void this.#listen()
  }

  /** Resolves once the channel has room for it. Never rejects: a broken channel ends `#listen` too. */
  async send(message: Message): Promise<void> {
    if (this.closed) return
    const sent = this.#channel.send(encode(message, borrow)).catch(() => {})
    // Not at once, as the caller may be in the middle of changing this peer's state.
    if (++this.#unsent > MAX_UNSENT) queueMicrotask(() => this.close())
    await sent
    this.#unsent--
  }

  close(brokeRules = false): void {
    if (this.closed) return
    this.closed = true
    this.queue = []
    void this.#channel.close()
    this.#listener.left(this, brokeRules)
  }

  async #listen(): Promise<void> {
    try {
      for await (const bytes of this.#channel) {
        if (!this.closed && !this.#deliver(bytes)) this.close(true)
      }
    } catch {
      // A channel that breaks means the same as one that ends.
    }
    this.close()
  }

  #deliver(bytes: Uint8Array): boolean {
    let message: Message | undefined
    try {
      message = decode(bytes)
    } catch {
      return false
    }
    return !message || this.#listener.receive(this, message)
  }
}
