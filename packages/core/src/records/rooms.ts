// Rooms, as in BitTorrent's trackerless DHT: short-lived entries that each node signs with its own node
// key, so that it can announce only itself.
import type { Id } from '../id.ts'
import { ROOM_SAMPLE, ROOM_TTL_MS, SECOND } from '../limits.ts'
import { type Operation, UPKEEP } from '../operation.ts'
import type { Timer } from '../platform.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { inPool } from '../util/pool.ts'
import type { Publisher } from './publisher.ts'
import { readRecords } from './read.ts'
import { isLive, keyOf } from './record.ts'
import type { Storing } from './storing.ts'

/** Leaves time for a renewal to fail and be tried again, even on a hidden tab's timers. */
const RENEW_MS = ROOM_TTL_MS / 2
const RETRY_MS = 30 * SECOND
const AT_ONCE = 8

interface Membership {
  name: Uint8Array
  timer?: Timer
}

export class Rooms {
  readonly #node: Storing
  readonly #publisher: Publisher
  readonly #joined = new Map<Id, Membership>()

  constructor(node: Storing, publisher: Publisher) {
    this.#node = node
    this.#publisher = publisher
  }

  keyOf(name: Uint8Array): Id {
    return keyOf(this.#node.host, 'room', name, NO_BYTES)
  }

  async announce(operation: Operation, name: Uint8Array): Promise<void> {
    const key = this.keyOf(name)
    const earlier = this.#joined.get(key)
    const membership = earlier ?? { name }
    this.#joined.set(key, membership)
    try {
      await this.#write(operation, name, true)
      this.#renewIn(membership, RENEW_MS)
    } catch (error) {
      if (!earlier && !membership.timer && this.#joined.get(key) === membership) this.#joined.delete(key)
      throw error
    }
  }

  async unannounce(operation: Operation, name: Uint8Array): Promise<void> {
    this.forget(name)
    await this.#write(operation, name, false)
  }

  /** Stops renewing, after which the entry fades by itself. */
  forget(name: Uint8Array): void {
    const key = this.keyOf(name)
    this.#joined.get(key)?.timer?.cancel()
    this.#joined.delete(key)
  }

  async findPeers(operation: Operation, name: Uint8Array): Promise<Id[]> {
    const { host } = this.#node
    const entries = await readRecords(this.#node, operation, { key: this.keyOf(name), scope: 'sample' })
    const ids = entries
      .filter(({ record }) => isLive(record, host.time.now()))
      .map(({ record }) => host.domain.nodeId(record.writer))
    return host.shuffled(ids.filter((id) => id !== host.id)).slice(0, ROOM_SAMPLE)
  }

  rejoined(): void {
    for (const membership of this.#joined.values()) this.#renewIn(membership, SECOND)
  }

  leaveAll(): Promise<void> {
    return inPool([...this.#joined.values()], AT_ONCE, ({ name }) =>
      this.unannounce(UPKEEP, name).catch(() => {}),
    )
  }

  #write(operation: Operation, name: Uint8Array, present: boolean): Promise<unknown> {
    const { signer } = this.#node.host
    const value = present ? NO_BYTES : undefined
    return this.#publisher.publish(operation, {
      kind: 'room',
      signer,
      name,
      item: NO_BYTES,
      value,
      ttlMs: ROOM_TTL_MS,
      custody: 'none',
    })
  }

  #renewIn(membership: Membership, delayMs: number): void {
    const { host } = this.#node
    membership.timer?.cancel()
    if (this.#joined.get(this.keyOf(membership.name)) !== membership) return
    membership.timer = host.scheduler.after(host.jitter(delayMs), () =>
      this.#write(UPKEEP, membership.name, true).then(
        () => this.#renewIn(membership, RENEW_MS),
        () => this.#renewIn(membership, RETRY_MS),
      ),
    )
  }
}
