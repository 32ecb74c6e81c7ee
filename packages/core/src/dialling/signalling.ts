import { type Id, idToBytes } from '../addressing/id.ts'
import { MAX_SIGNAL_BYTES, MAX_SIGNALS_PER_DIAL } from '../contract/limits.ts'
import type { Overlay } from '../routing/overlay.ts'
import { encode } from '../wire/codec.ts'
import type { Packet } from '../wire/frames.ts'
import { type Envelope, SIGNAL } from '../wire/messages.ts'

/** One dial's offers, answers and candidates: signed, in order, and carried by other peers. */
export class SignalChannel {
  readonly #overlay: Overlay
  readonly #peer: Id
  readonly #session: Id
  readonly #arrived: (Uint8Array | undefined)[] = []
  route: readonly Id[] = []
  #sent = 0
  #delivered = 0
  #onMessage: ((message: Uint8Array) => void) | undefined

  constructor(overlay: Overlay, peer: Id, session: Id) {
    this.#overlay = overlay
    this.#peer = peer
    this.#session = session
  }

  send(data: Uint8Array): void {
    if (this.#sent >= MAX_SIGNALS_PER_DIAL || data.length > MAX_SIGNAL_BYTES) return
    const { local, rpc } = this.#overlay
    const content = { index: this.#sent++, data }
    local.scheduler.run(async () => {
      const proof = await rpc.proofs.sign(this.#signedBytes(encode(SIGNAL.content, content)))
      rpc.notify(this.route, SIGNAL, this.#session, content, proof)
    })
  }

  receive(onMessage: (message: Uint8Array) => void): void {
    this.#onMessage = onMessage
    this.#deliver()
  }

  async accept(
    { index, data }: { index: number; data: Uint8Array },
    message: Envelope,
    packet: Packet,
  ): Promise<void> {
    if (!(await this.#overlay.rpc.proofs.isSigned(message, this.#peer, this.#signedBytes(message.body))))
      return
    if (this.#arrived[index]) return
    this.#arrived[index] = data
    this.route = packet.path.toReversed()
    this.#deliver()
  }

  #signedBytes(body: Uint8Array): Uint8Array {
    return this.#overlay.local.domain.label('signal', idToBytes(this.#session), body)
  }

  #deliver(): void {
    for (
      let next = this.#arrived[this.#delivered];
      next && this.#onMessage;
      next = this.#arrived[this.#delivered]
    ) {
      this.#delivered++
      this.#onMessage(next)
    }
  }
}
