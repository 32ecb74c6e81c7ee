// The one worker that makes other replicas hold what this node holds. Whatever casts doubt on a key hands it here.
import type { Id } from '../addressing/id.ts'
import { SECOND } from '../contract/limits.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { findClosest } from '../routing/find-node.ts'
import { BACKGROUND } from '../routing/operation.ts'
import { Emitter } from '../util/emitter.ts'
import { deliver } from './transfer.ts'

const JOBS_AT_ONCE = 8
const LOOKUPS_AT_ONCE = 4
const RETRY_MS = 5 * SECOND
/** After that the key waits for the peer to be lost and found again, or for the hourly round. */
const ATTEMPTS = 3

interface Debt {
  keyIds: Set<Id>
  attempts: number
}

export class Reconciler {
  readonly #node: RecordLayer
  /** For each peer, the keys that it may lack. */
  readonly #debts = new Map<Id, Debt>()
  readonly #delivering = new Set<Id>()
  /** Keys whose replicas the table cannot name, because this node is not one of them. */
  readonly #strays = new Set<Id>()
  readonly #progressed = new Emitter()
  readonly #workSoon: () => void
  #lookups = 0

  constructor(node: RecordLayer) {
    this.#node = node
    this.#workSoon = node.local.scheduler.coalesce(0, () => this.#work())
  }

  /** These peers may lack what this node holds under the key. Without `peers`, any of its replicas may. */
  doubt(keyId: Id, peers?: readonly { id: Id }[]): void {
    const { local, replicas, store, keepers } = this.#node
    if (!peers) keepers.doubt(keyId)
    if (peers) for (const { id } of peers) this.#owe(id, [keyId], 0)
    else if (local.serving && replicas.includeSelf(keyId)) this.doubt(keyId, replicas.others(keyId))
    else if (store.replicated(keyId).some(({ published }) => !published)) this.#strays.add(keyId)
    this.#workSoon()
  }

  /** Resolves when no peer is owed anything. */
  async drained(): Promise<void> {
    while (this.#debts.size + this.#delivering.size > 0) await this.#progressed.next()
  }

  #owe(peer: Id, keyIds: Iterable<Id>, attempts: number): void {
    const debt = this.#debts.get(peer) ?? { keyIds: new Set(), attempts }
    for (const keyId of keyIds) debt.keyIds.add(keyId)
    debt.attempts = Math.min(debt.attempts, attempts)
    this.#debts.set(peer, debt)
    this.#workSoon()
  }

  #work(): void {
    const { scheduler } = this.#node.local
    const start = (job: Promise<void>): void =>
      scheduler.run(() =>
        job.finally(() => {
          this.#work()
          this.#progressed.emit()
        }),
      )
    for (const [peer, debt] of this.#debts) {
      if (this.#delivering.size >= JOBS_AT_ONCE) break
      if (this.#delivering.has(peer)) continue
      this.#debts.delete(peer)
      this.#delivering.add(peer)
      start(this.#pay(peer, debt).finally(() => this.#delivering.delete(peer)))
    }
    for (const keyId of this.#strays) {
      if (this.#lookups >= LOOKUPS_AT_ONCE) break
      this.#strays.delete(keyId)
      this.#lookups++
      start(this.#rehome(keyId).finally(() => this.#lookups--))
    }
  }

  async #pay(peer: Id, { keyIds, attempts }: Debt): Promise<void> {
    const { local, table } = this.#node
    if ((await deliver(this.#node, peer, keyIds)) !== 'silent' || attempts + 1 >= ATTEMPTS) return
    local.scheduler.after(RETRY_MS * 2 ** attempts, () => {
      if (table.get(peer)?.failures === 0) this.#owe(peer, keyIds, attempts + 1)
    })
  }

  /** Finds the key's replicas, and lets go of it once all of them have it. */
  async #rehome(keyId: Id): Promise<void> {
    const { local, store, links, size, replicas } = this.#node
    if (links.routers.length === 0) return
    // If a crowd has come, the neighbours alone say that this node is far from the key.
    if (local.serving && !size.isFounded) await size.survey(RETRY_MS)
    if (local.serving && replicas.includeSelf(keyId)) return this.doubt(keyId, replicas.others(keyId))
    const entries = store.replicated(keyId)
    const { closest } = await findClosest(this.#node, BACKGROUND, keyId, { count: 'replicas' })
    const others = closest.filter((id) => id !== local.id)
    const outcomes = await Promise.all(others.map((id) => deliver(this.#node, id, [keyId])))
    const isNeeded =
      others.length < Math.max(local.config.k, closest.length) || (local.serving && !size.isFounded)
    if (isNeeded || outcomes.some((outcome) => outcome !== 'whole')) return
    for (const held of entries) if (!held.published) store.remove(held)
  }
}
