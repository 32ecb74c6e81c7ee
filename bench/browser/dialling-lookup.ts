// The baseline: kadweb's own lookup, routing table and checks, but with no forwarding. A contact without a
// link is dialled, asked once and hung up on, so the links that both kinds of get share stay as they are.
import type { Connection, Transport } from '@kadweb/core'
import { webrtc } from 'kadweb'
import type { DhtNode } from '../../packages/core/src/facade/node.ts'
import type { Id } from '../../packages/core/src/id.ts'
import { isValid, place } from '../../packages/core/src/records/record.ts'
import { readQuorum } from '../../packages/core/src/records/storing.ts'
import { ask } from '../../packages/core/src/routing/ask.ts'
import { contactsFor } from '../../packages/core/src/routing/find-node.ts'
import { type Candidate, Lookup } from '../../packages/core/src/routing/lookup.ts'
import { decode, encode, id } from '../../packages/core/src/wire/codec.ts'
import { FIND_VALUE, PING, type ResponseOf } from '../../packages/core/src/wire/messages.ts'
import type { DhtRecord } from '../../packages/core/src/wire/record.ts'
import { type Signals, signalsOver } from './signals.ts'

type Answer = ResponseOf<typeof FIND_VALUE>

const SIGNAL_TYPE = 200
const DIAL_TIMEOUT_MS = 5000
/** Of contacts that are equally far, the lookup then asks those with a link first. */
const UNLINKED_RTT_MS = 1e6

export class DiallingLookup {
  readonly #node: DhtNode
  readonly #transport = webrtc() as Required<Transport>
  readonly #call: (route: readonly Id[]) => Signals
  #asking: Promise<unknown>[] = []
  #dials = 0

  constructor(node: DhtNode) {
    this.#node = node
    this.#call = signalsOver(node, SIGNAL_TYPE, (signals) => this.#answer(signals).catch(() => {}))
  }

  /** Ends, as kadweb's get does, at one immutable copy or at a quorum of signed ones. */
  get(key: Id, scope: 'immutable' | 'newest'): Promise<Uint8Array | undefined> {
    const { host, table, links } = this.#node
    const { k, alpha } = host.config
    let wanted = scope === 'immutable' ? 1 : readQuorum(k)
    let checked: Promise<boolean> | undefined
    const isSound = (record: DhtRecord): Promise<boolean> =>
      (checked ??= isValid(host, record).then((valid) => valid && place(host, record).key === key))

    return new Promise((resolve) => {
      const add = (contact: { id: Id }): unknown =>
        contact.id === host.id || lookup.add(contact.id, links.get(contact.id)?.rttMs ?? UNLINKED_RTT_MS)
      const visit = async (candidate: Candidate): Promise<void> => {
        const answer = await this.#ask(candidate.id, key, scope).catch(() => undefined)
        const record = answer?.records[0]
        if (record && (await isSound(record)) && --wanted === 0) {
          lookup.stop()
          resolve(record.value)
        }
        answer?.contacts.forEach(add)
        lookup.update(candidate, answer ? 'answered' : 'failed')
      }
      const lookup = new Lookup({
        target: key,
        k,
        alpha,
        ask: (candidate) => this.#asking.push(visit(candidate)),
        onFinish: () => resolve(undefined),
      })
      table.closest(key, k).forEach(add)
      lookup.start()
    })
  }

  /** Waits for the dials that the last get began, and resolves to their number. */
  async finished(): Promise<number> {
    await Promise.all(this.#asking.splice(0))
    const dials = this.#dials
    this.#dials = 0
    return dials
  }

  async #ask(peer: Id, key: Id, scope: 'immutable' | 'newest'): Promise<Answer | undefined> {
    const node = this.#node
    if (node.links.get(peer))
      return (await ask(node, peer, FIND_VALUE, { key, scope, after: undefined, watch: undefined }))?.content
    this.#dials++
    const way = await ask(node, peer, PING, {})
    if (!way) return undefined
    const connection = await this.#negotiate(this.#call(way.route), true)
    return new Promise<Answer | undefined>((resolve) => {
      connection.start(
        (frame) => resolve(decode(FIND_VALUE.response, frame)?.content),
        () => resolve(undefined),
      )
      connection.send(encode(id, key))
      setTimeout(resolve, DIAL_TIMEOUT_MS)
    }).finally(() => connection.close())
  }

  async #answer(signals: Signals): Promise<void> {
    const { host, store } = this.#node
    const connection = await this.#negotiate(signals, false)
    const respond = (frame: Uint8Array): void => {
      const key = decode(id, frame) as Id
      const records = store.entries(key).map(({ record }) => record)
      const content = {
        contacts: contactsFor(this.#node, key, host.id),
        records,
        more: false,
        digest: undefined,
      }
      const sender = { serving: true, time: Date.now(), coordinate: host.coordinate }
      connection.send(encode(FIND_VALUE.response, { sender, content }))
    }
    connection.start(respond, () => {})
  }

  #negotiate(signals: Signals, initiator: boolean): Promise<Connection> {
    const signal = AbortSignal.timeout(DIAL_TIMEOUT_MS)
    return this.#transport.negotiate({ ...signals, initiator, signal, reach: 'loopback', iceServers: [] })
  }
}
