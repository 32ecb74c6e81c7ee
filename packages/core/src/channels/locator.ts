// Finds the way to any node. One that forwarding does not lead to, such as a guest, publishes which
// nodes it is linked to, in a record that only it can write.
import { type Id, idToBytes, idToHex } from '../addressing/id.ts'
import type { Publisher } from '../client/publisher.ts'
import { Read } from '../client/read.ts'
import type { Renewal, Renewals } from '../client/renewals.ts'
import { ROOM_TTL_MS, SECOND } from '../contract/limits.ts'
import { isLive, keyIdOf } from '../records/record.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { ask } from '../routing/ask.ts'
import { BACKGROUND, type Operation } from '../routing/operation.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { decode, encode, id, list } from '../wire/codec.ts'
import { PING, PLAIN_PING } from '../wire/messages.ts'

const MAX_RELAYS = 3
const NEAREST = 3
const relays = list(id, MAX_RELAYS)

export interface Located {
  route: readonly Id[]
  rttMs: number
}

export class Locator {
  readonly #node: RecordLayer
  readonly #publisher: Publisher
  readonly #renewal: Renewal
  #wanted = false
  #published: readonly Id[] = []

  constructor(node: RecordLayer, publisher: Publisher, renewals: Renewals) {
    this.#node = node
    this.#publisher = publisher
    this.#renewal = renewals.add(() => this.#publish())
    const update = (): unknown => this.#isOutdated() && this.#renewal.within(SECOND / 2)
    node.links.changed.on(update)
    node.table.neighboursChanged.on(update)
    node.local.membership.roleChanged.on(update)
    node.local.membership.stepped.on(update)
  }

  /** From now on, peers may want to reach this node. */
  async beReachable(): Promise<void> {
    this.#wanted = true
    if (this.#isOutdated()) this.#renewal.within(await this.#publish().catch(() => SECOND))
  }

  async locate(operation: Operation, peer: Id): Promise<Located | undefined> {
    let startSearch = (): void => {}
    // A peer that was only slow to answer has no record, and to prove that would take every replica.
    let isFound = false
    const search = {
      trace: operation.trace,
      get abandoned() {
        return isFound || operation.abandoned
      },
    }
    const searched = new Promise<void>((resolve) => {
      startSearch = resolve
    }).then(() => this.#throughRelays(search, peer))
    const pinged = this.#ping(operation, peer, undefined, startSearch)
    pinged.then((located) => {
      if (located) isFound = true
      else startSearch()
    })
    return firstFound([pinged, searched])
  }

  async #ping(
    operation: Operation,
    peer: Id,
    namedAt?: readonly Id[],
    onLate?: () => void,
  ): Promise<Located | undefined> {
    const { scheduler } = this.#node.local
    const { trace } = operation
    const startedAt = scheduler.now()
    const reply = await ask(this.#node, peer, PING, PLAIN_PING, {
      namedAt,
      retrace: namedAt !== undefined,
      onLate,
      onSend:
        trace && ((via, hedge) => trace({ type: 'ask', peer: idToHex(peer), via: idToHex(via), hedge })),
    })
    if (!reply) return undefined
    const rttMs = scheduler.now() - startedAt
    trace?.({
      type: 'answer',
      peer: idToHex(peer),
      path: reply.route.slice(0, -1).map(idToHex),
      rttMs,
      result: 'nodes',
    })
    return { route: reply.route, rttMs }
  }

  async #throughRelays(operation: Operation, peer: Id): Promise<Located | undefined> {
    const { local } = this.#node
    const keyId = keyIdOf(local, 'locator', idToBytes(peer), NO_BYTES)
    const read = new Read(this.#node, operation, { keyId, scope: 'newest', skipsKeepers: true })
    await read.run().catch(() => {})
    const record = read.records.find((entry) => isLive(entry.record, local.time.now()))?.record
    const through = async (relay: Id): Promise<Located | undefined> => {
      const way = relay === local.id ? undefined : await this.#ping(operation, relay)
      return way && this.#ping(operation, peer, way.route)
    }
    return firstFound(((record && decode(relays, record.value)) ?? []).map(through))
  }

  /** A node goes on serving while it tries to link to new neighbours, and until then they cannot pass it anything. */
  #isInPlace(): boolean {
    const { local, links, table } = this.#node
    const nearest = table.neighbours.slice(0, NEAREST).map(({ id }) => links.get(id))
    return local.serving && (nearest.every(Boolean) || nearest.some((link) => link && !link.status.hub))
  }

  #isOutdated(): boolean {
    const { local, links } = this.#node
    if (!this.#wanted || this.#isInPlace() || links.routers.length === 0) return false
    // A joining node gains links one by one, and is mostly in place before it would need more relays.
    const wanted = Math.min(local.membership.isJoining ? 1 : MAX_RELAYS, links.routers.length)
    return this.#published.length < wanted || this.#published.some((relay) => !links.get(relay))
  }

  async #publish(): Promise<number> {
    const { local, links } = this.#node
    this.#published = []
    if (!this.#isOutdated()) return Number.POSITIVE_INFINITY
    this.#published = links.routers
      .toSorted((a, b) => b.need - a.need)
      .slice(0, MAX_RELAYS)
      .map((link) => link.id)
    await this.#publisher.publish(BACKGROUND, {
      kind: 'locator',
      signer: local.signer,
      name: idToBytes(local.id),
      item: NO_BYTES,
      value: encode(relays, this.#published),
      ttlMs: ROOM_TTL_MS,
      custody: 'none',
    })
    return ROOM_TTL_MS / 2
  }
}

/** The first result that is not `undefined`, or that once all have ended. */
function firstFound<T>(attempts: Promise<T | undefined>[]): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    Promise.all(attempts.map(async (attempt) => void ((await attempt) && resolve(attempt)))).then(
      () => resolve(undefined),
      reject,
    )
  })
}
