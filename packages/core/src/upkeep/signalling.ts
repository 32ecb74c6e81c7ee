import { type Id, idToBytes } from '../id.ts'
import { MAX_SIGNAL_BYTES, MAX_SIGNALS_PER_DIAL } from '../limits.ts'
import type { Network } from '../routing/network.ts'
import { encode } from '../wire/codec.ts'
import type { Packet } from '../wire/frames.ts'
import { type Envelope, SIGNAL } from '../wire/messages.ts'

/** One dial's offers, answers and candidates: signed, in order, and carried by other peers. */
export class SignalChannel {
  readonly #network: Network
  readonly #peer: Id
  readonly #session: Id
  readonly #arrived: (Uint8Array | undefined)[] = []
  route: readonly Id[] = []
  #sent = 0
  #delivered = 0
  #onMessage: ((message: Uint8Array) => void) | undefined

  constructor(network: Network, peer: Id, session: Id) {
    this.#network = network
    this.#peer = peer
    this.#session = session
  }

  send(data: Uint8Array): void {
    if (this.#sent >= MAX_SIGNALS_PER_DIAL || data.length > MAX_SIGNAL_BYTES) return
    const { host, rpc } = this.#network
    const content = { index: this.#sent++, data }
    host.scheduler.run(async () => {
      const signature = await host.signer.sign(this.#signedBytes(encode(SIGNAL.content, content)))
      rpc.notify(this.route, SIGNAL, this.#session, content, { publicKey: host.signer.publicKey, signature })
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
    if (!(await this.#network.rpc.proves(message, this.#peer, this.#signedBytes(message.body)))) return
    if (this.#arrived[index]) return
    this.#arrived[index] = data
    this.route = packet.path.toReversed()
    this.#deliver()
  }

  #signedBytes(body: Uint8Array): Uint8Array {
    return this.#network.host.domain.label('signal', idToBytes(this.#session), body)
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
