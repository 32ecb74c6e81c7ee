// The baseline: kadweb's own lookup, routing table and checks, but with no forwarding. A contact without a
// link is dialled, asked once and hung up on, so the links that both kinds of get share stay as they are.
import type { Connection, Transport } from '@kadweb/core'
import type { DhtNode, DhtRecord, Id } from '@kadweb/core/internal'
import {
  ask,
  type Candidate,
  decode,
  encode,
  FIND_VALUE,
  id,
  Lookup,
  PING,
  PLAIN_PING,
  type ResponseOf,
  readQuorum,
  verifyRecord,
  withKeyId,
} from '@kadweb/core/internal'
import { webrtc } from 'kadweb'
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
  get(keyId: Id, scope: 'immutable' | 'newest'): Promise<Uint8Array | undefined> {
    const { local, table, links } = this.#node
    const { k, alpha } = local.config
    let wanted = scope === 'immutable' ? 1 : readQuorum(k)
    let checked: Promise<boolean> | undefined
    const verifyUnlessStored = (record: DhtRecord): Promise<boolean> =>
      (checked ??= verifyRecord(local, record).then(
        (valid) => valid && withKeyId(local, record).keyId === keyId,
      ))

    return new Promise((resolve) => {
      const add = (contact: { id: Id }): unknown =>
        contact.id === local.id || lookup.add(contact.id, links.get(contact.id)?.rttMs ?? UNLINKED_RTT_MS)
      const visit = async (candidate: Candidate): Promise<void> => {
        const answer = await this.#ask(candidate.id, keyId, scope).catch(() => undefined)
        const record = answer?.records[0]
        if (record && (await verifyUnlessStored(record)) && --wanted === 0) {
          lookup.stop()
          resolve(record.value)
        }
        answer?.contacts.forEach(add)
        lookup.update(candidate, answer ? 'answered' : 'failed')
      }
      const lookup = new Lookup({
        target: keyId,
        k,
        alpha,
        ask: (candidate) => this.#asking.push(visit(candidate)),
        onFinish: () => resolve(undefined),
      })
      table.closest(keyId, k).forEach(add)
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

  async #ask(peer: Id, keyId: Id, scope: 'immutable' | 'newest'): Promise<Answer | undefined> {
    const node = this.#node
    if (node.links.get(peer))
      return (await ask(node, peer, FIND_VALUE, { keyId, scope, slot: undefined }))?.content
    this.#dials++
    const way = await ask(node, peer, PING, PLAIN_PING)
    if (!way) return undefined
    const connection = await this.#negotiate(this.#call(way.route), true)
    return new Promise<Answer | undefined>((resolve) => {
      connection.start(
        (frame) => resolve(decode(FIND_VALUE.response, frame)?.content),
        () => resolve(undefined),
      )
      connection.send(encode(id, keyId))
      setTimeout(resolve, DIAL_TIMEOUT_MS)
    }).finally(() => connection.close())
  }

  async #answer(signals: Signals): Promise<void> {
    const { local, store } = this.#node
    const connection = await this.#negotiate(signals, false)
    const respond = (frame: Uint8Array): void => {
      const keyId = decode(id, frame) as Id
      const records = store.entries(keyId).map(({ record }) => record)
      const content = {
        contacts: this.#node.replicas.named(keyId, local.id),
        records,
        more: false,
        standing: this.#node.standing(keyId),
      }
      const sender = { serving: true, time: Date.now(), coordinate: local.coordinate }
      connection.send(encode(FIND_VALUE.response, { sender, content }))
    }
    connection.start(respond, () => {})
  }

  #negotiate(signals: Signals, initiator: boolean): Promise<Connection> {
    const signal = AbortSignal.timeout(DIAL_TIMEOUT_MS)
    return this.#transport.negotiate({ ...signals, initiator, signal, reach: 'loopback', iceServers: [] })
  }
}
