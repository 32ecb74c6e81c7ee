// Keys that spare a writer and its replicas a signature and a check for each acknowledgement. A request says whose keys
// its asker has, so a node that restarts, forgets one or misses a reply is simply told again.
import { type Id, idToBytes } from '../addressing/id.ts'
import type { KeyExchange } from '../contract/platform.ts'
import type { LocalNode } from '../local/local-node.ts'
import { concat, toHex } from '../util/bytes.ts'
import { RecentMap } from '../util/recent-map.ts'
import { type Keyring, MARK_BYTES, MAX_MARKS } from '../wire/frames.ts'

const REMEMBERED = 256

/** `undefined` if the other end's X25519 key is of no use. */
type Key = Promise<Uint8Array | undefined>

export class ReplyKeys {
  readonly #local: LocalNode
  readonly #repliers = new RecentMap<Id, { exchangeKey: Uint8Array; key?: Key }>(REMEMBERED)
  readonly #askers = new RecentMap<string, Key>(REMEMBERED)
  #exchange: Promise<KeyExchange> | undefined
  #publicKey: Uint8Array | undefined

  constructor(local: LocalNode) {
    this.#local = local
  }

  /** This run's X25519 pair, made when it is first needed. */
  get exchange(): Promise<KeyExchange> {
    this.#exchange ??= this.#local.crypto.keyExchange().then((exchange) => {
      this.#publicKey = exchange.publicKey
      return exchange
    })
    return this.#exchange
  }

  /** For a request that these nodes may answer. No request waits for the pair, so the first may go without. */
  keyring(mayAnswer: (id: Id) => boolean): Keyring | undefined {
    if (!this.#publicKey) return void this.#local.scheduler.run(() => this.exchange)
    const marks: Uint8Array[] = []
    for (const [id, { exchangeKey }] of this.#repliers)
      if (mayAnswer(id)) marks.push(exchangeKey.subarray(0, MARK_BYTES))
    return { exchangeKey: this.#publicKey, marks: concat(marks.slice(-MAX_MARKS)) }
  }

  /** The replier must have signed for its key. */
  learn(replier: Id, exchangeKey: Uint8Array): void {
    this.#repliers.set(replier, { exchangeKey: exchangeKey.slice() })
  }

  sharedWithReplier(replier: Id): Key | undefined {
    const known = this.#repliers.get(replier)
    if (!known || !this.#publicKey) return undefined
    known.key ??= this.#derive(known.exchangeKey, [this.#publicKey, known.exchangeKey, idToBytes(replier)])
    this.#repliers.set(replier, known)
    return known.key
  }

  /** There is none unless the asker says that it has this node's key. */
  async sharedWithAsker({ exchangeKey, marks }: Keyring): Key {
    const { publicKey } = await this.exchange
    const mark = publicKey.subarray(0, MARK_BYTES)
    const isOurs = (_: number, at: number): boolean =>
      at % MARK_BYTES === 0 && mark.every((byte, index) => byte === marks[at + index])
    if (!marks.some(isOurs)) return undefined
    const name = toHex(exchangeKey)
    const key =
      this.#askers.get(name) ?? this.#derive(exchangeKey, [exchangeKey, publicKey, idToBytes(this.#local.id)])
    this.#askers.set(name, key)
    return key
  }

  async #derive(peerKey: Uint8Array, ends: Uint8Array[]): Key {
    const shared = await (await this.exchange).agree(peerKey).catch(() => undefined)
    return shared && this.#local.domain.sessionKeys('tag', shared, concat(ends))[0]
  }
}
