// Tells the far end of a channel that this node no longer has it, as after a reload. The keys are gone by then,
// so the node's signature stands in for them.
import { type Id, idFrom, idToBytes, idToHex } from '../addressing/id.ts'
import { MAX_CHANNELS } from '../contract/limits.ts'
import type { WriteQueue } from '../local/persistence.ts'
import { BACKGROUND } from '../routing/operation.ts'
import type { Overlay } from '../routing/overlay.ts'
import { fromHex } from '../util/bytes.ts'
import { TokenBucket } from '../util/token-bucket.ts'
import { CHANNEL_LOST, type Envelope } from '../wire/messages.ts'
import type { Locator } from './locator.ts'

export class LostChannels {
  readonly #overlay: Overlay
  readonly #queue: WriteQueue
  readonly #prefix: string
  /** Any peer can send a segment for no channel, and each answer costs a signature. */
  readonly #signatures = new TokenBucket(MAX_CHANNELS / 2)
  /** The channels that were open when the last run ended, by peer. */
  readonly #left = new Map<Id, Id[]>()

  constructor(overlay: Overlay, queue: WriteQueue) {
    this.#overlay = overlay
    this.#queue = queue
    this.#prefix = `${overlay.local.domain.storagePrefix}channel/`
  }

  async load(): Promise<void> {
    for await (const [name, bytes] of this.#overlay.local.platform.storage.entries(this.#prefix)) {
      const channel = idFrom(fromHex(name.slice(this.#prefix.length)))
      this.#left.set(idFrom(bytes), [...(this.#left.get(idFrom(bytes)) ?? []), channel])
      this.note(channel, undefined)
    }
  }

  /** Saves a channel's peer for the next run, or with `undefined` forgets it. It is a hint, so it may fail. */
  note(channel: Id, peer: Id | undefined): void {
    this.#queue.write([this.#prefix + idToHex(channel), peer ? idToBytes(peer) : undefined]).catch(() => {})
  }

  /** Tells the peers of the last run. One that is not found now learns it from its next probe. */
  async tellPeers(locator: Locator): Promise<void> {
    const tellPeer = async ([peer, channels]: [Id, Id[]]): Promise<void> => {
      const route = (await locator.locate(BACKGROUND, peer))?.route
      if (route) for (const channel of channels) await this.tell(channel, route)
    }
    await Promise.all([...this.#left].map(tellPeer))
    this.#left.clear()
  }

  async tell(channel: Id, route: readonly Id[]): Promise<void> {
    const { local, rpc } = this.#overlay
    const isDirect = route.length === 1
    if (!isDirect && this.#signatures.take(1, local.scheduler.now()) > 0) return
    const proof = isDirect ? undefined : await rpc.proofs.sign(this.#signedBytes(channel))
    rpc.notify(route, CHANNEL_LOST, channel, {}, proof)
  }

  /** Whether such a notice comes from `peer`. */
  async isFrom(peer: Id, notice: Envelope, path: readonly Id[]): Promise<boolean> {
    return (
      (path.length === 1 && path[0] === peer) ||
      this.#overlay.rpc.proofs.isSigned(notice, peer, this.#signedBytes(notice.id))
    )
  }

  #signedBytes(channel: Id): Uint8Array {
    return this.#overlay.local.domain.label('lost', idToBytes(channel))
  }
}
