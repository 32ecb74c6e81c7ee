// How a keeper answers OFFER: by its archive, and minding what the offer shows its sender to lack.
import type { Id } from '../addressing/id.ts'
import { SECOND } from '../contract/limits.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import type { Reconciler } from '../replica/reconciler.ts'
import type { Incoming } from '../routing/rpc.ts'
import { inPool } from '../util/pool.ts'
import { RecentMap } from '../util/recent-map.ts'
import { MAX_OFFERED, OFFER, type RequestOf } from '../wire/messages.ts'
import type { Line } from './archive-format.ts'
import type { KeeperStore, Standing } from './keeper-store.ts'

type Offer = Incoming<RequestOf<typeof OFFER>>
type Offered = RequestOf<typeof OFFER>[number]

const KEYS_AT_ONCE = 8
/** A key that is written to is compared with one of its replicas at most this often. */
const COMPARE_EVERY_MS = 30 * SECOND

function leadOf({ version, expiresAt }: Offered, line: Line | undefined): number {
  return line ? version - line.record.version || expiresAt - line.record.expiresAt : 1
}

export class Offers {
  readonly #node: RecordLayer
  readonly #store: KeeperStore
  readonly #standing: Standing
  readonly #reconciler: Reconciler
  readonly #comparedAt = new RecentMap<Id, number>(8 * MAX_OFFERED)

  constructor(node: RecordLayer, store: KeeperStore, standing: Standing, reconciler: Reconciler) {
    this.#node = node
    this.#store = store
    this.#standing = standing
    this.#reconciler = reconciler
    const asReplica = node.rpc.handlerOf(OFFER)
    node.rpc.serve(OFFER, {
      answer: async (offer, packet) => {
        const lacking = await this.#lacking(offer)
        const notInMemory = new Set(await asReplica.answer(offer, packet))
        // To want nothing is to say that it is kept, so what it holds as a mere replica does not count.
        return offer.content.flatMap((item, index) => {
          const isWanted = notInMemory.has(index) || store.isUnfiled(store.get(item.keyId, item.slot))
          return lacking.has(item) && isWanted ? index : []
        })
      },
    })
  }

  /** What the archive lacks of an offer. */
  async #lacking(offer: Offer): Promise<Set<Offered>> {
    const byKey = new Map<Id, Offered[]>()
    for (const item of offer.content) {
      if (!byKey.get(item.keyId)?.push(item)) byKey.set(item.keyId, [item])
    }
    const lacking = new Set<Offered>()
    await inPool([...byKey], KEYS_AT_ONCE, async ([keyId, items]) => {
      const lines = new Map((await this.#store.archive.lines(keyId)).map((line) => [line.slot, line]))
      for (const item of items) if (leadOf(item, lines.get(item.slot)) > 0) lacking.add(item)
      const isBehind = items.some((item) => leadOf(item, lines.get(item.slot)) < 0)
      const hasMore = lines.size > items.filter(({ slot }) => lines.has(slot)).length
      if (lines.size > 0) await this.#compare(offer, keyId, isBehind, hasMore)
    })
    return lacking
  }

  /** Replicas that are all new hold only the latest writes, and one that has come back may hold what was deleted. */
  async #compare({ from, sender }: Offer, keyId: Id, isBehind: boolean, hasMore: boolean): Promise<void> {
    const { local, replicas } = this.#node
    const store = this.#store
    const now = local.scheduler.now()
    const isReplica = this.#standing.isReplica(keyId)
    const isDue = now - (this.#comparedAt.get(keyId) ?? -COMPARE_EVERY_MS) >= COMPARE_EVERY_MS
    const isFromReplica = sender.serving && replicas.couldInclude(keyId, from)
    const mayLack = hasMore && isDue && !(isReplica && store.isWhole(keyId))
    if (isFromReplica && (isBehind || mayLack)) {
      this.#comparedAt.set(keyId, now)
      await store.withKey(keyId, () => this.#reconciler.doubt(keyId, [{ id: from }]), true)
    } else if (isBehind) {
      // It is about to hand its old version to the replicas, which may not know better.
      await store.withKey(keyId, () => this.#standing.putBack(keyId), true)
    } else if (isReplica && store.fullness < 1 / 2) {
      // The other replicas count on this one to do its part, which takes the key in memory.
      await store.withKey(keyId, () => {}, true)
    }
  }
}
