// Keepers that name each other divide the keys: each hands the others their share, and lets go of what is not its own.
import type { Id } from '../addressing/id.ts'
import { HOUR, MINUTE, SECOND } from '../contract/limits.ts'
import { entryOf } from '../records/record.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { ask } from '../routing/ask.ts'
import { exchange } from '../sync/exchange.ts'
import { Reconciliation } from '../sync/reconciliation.ts'
import { PING, PLAIN_PING } from '../wire/messages.ts'
import { MAX_RANGES } from '../wire/sync.ts'
import type { KeeperStore } from './keeper-store.ts'
import type { Keepers } from './keepers.ts'

/** Servers that start together have found each other by then. */
const SETTLE_MS = 3 * SECOND

export class Fellows {
  readonly #node: RecordLayer
  readonly #store: KeeperStore
  readonly #keepers: Keepers

  constructor(node: RecordLayer, store: KeeperStore, keepers: Keepers) {
    const { local, links } = node
    this.#node = node
    this.#store = store
    this.#keepers = keepers
    const divideSoon = local.scheduler.coalesce(SETTLE_MS, () => this.#divide())
    keepers.changed.on(divideSoon)
    // It may have restarted too quickly to be missed.
    links.opened.on(({ id }) => keepers.ids.includes(id) && divideSoon())
    local.scheduler.every(() => local.jitter(HOUR), divideSoon)
    local.scheduler.every(
      () => local.jitter(MINUTE),
      () =>
        Promise.all(
          keepers.ids.map(async (id) => (await ask(node, id, PING, PLAIN_PING)) || keepers.setAway(id, true)),
        ),
    )
  }

  async #divide(): Promise<void> {
    if (this.#keepers.ids.length === 0) return
    const batch: Id[] = []
    for await (const [keyId] of this.#store.archive.keys())
      if (batch.push(keyId) === 8 * MAX_RANGES) await this.#share(batch.splice(0))
    await this.#share(batch)
  }

  async #share(keyIds: readonly Id[]): Promise<void> {
    const { id: self } = this.#node.local
    const { archive } = this.#store
    const keepersOf = new Map(keyIds.map((keyId) => [keyId, this.#keepers.closest(keyId)]))
    const isForeign = (keyId: Id): boolean => !this.#keepers.closest(keyId).includes(self)
    const passedOn = new Map<Id, bigint>()
    for (const keyId of keyIds.filter(isForeign)) passedOn.set(keyId, await archive.sumOf(keyId))
    const handOver = async (keeper: Id): Promise<void> => {
      const all = keyIds
        .filter((keyId) => keepersOf.get(keyId)?.includes(keeper))
        .map((keyId) => this.#giving(keyId))
      const hasAnswered = await exchange(this.#node, keeper, all)
      if (!hasAnswered) this.#keepers.setAway(keeper, true)
      for (const { keyId, wasRefused } of all) if (!hasAnswered || wasRefused) passedOn.delete(keyId)
    }
    await Promise.all(this.#keepers.ids.map(handOver))
    // What has come since the others were given the key may not have reached them.
    for (const [keyId, sum] of passedOn) await this.#letGo(keyId, sum, isForeign)
  }

  async #letGo(keyId: Id, givenSum: bigint, isForeign: (keyId: Id) => boolean): Promise<void> {
    const store = this.#store
    let sum = givenSum
    for await (const page of store.archive.pages(keyId)) {
      if (!isForeign(keyId) || BigInt.asUintN(256, (await store.archive.sumOf(keyId)) - sum) !== 0n) return
      await Promise.all(page.map((keyed) => store.drop(keyed)))
      for (const keyed of page) sum -= entryOf(this.#node.local, keyed).id
    }
  }

  #giving(keyId: Id): Reconciliation {
    const collection = { ...this.#store.archived(keyId), take: async () => 'refused' as const }
    return new Reconciliation(this.#node.local.crypto, keyId, collection, { gives: true, limit: 0 })
  }
}
