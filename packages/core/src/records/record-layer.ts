// A node as the record layer sees it, and the judgements that readers, writers and replicas share.
import type { Id } from '../addressing/id.ts'
import type { AskOptions } from '../routing/ask.ts'
import type { Overlay } from '../routing/overlay.ts'
import { readQuorum } from '../routing/replicas.ts'
import type { Collection, Outcome } from '../sync/collection.ts'
import type { Standing } from '../wire/sync.ts'
import type { Leases } from './leases.ts'
import { isCopyOf, type KeyedRecord, verifyRecord, withKeyId } from './record.ts'
import type { Keeping, RecordStore, Source } from './record-store.ts'

/** What the record layer works with. */
export interface RecordLayer extends Overlay {
  readonly store: RecordStore
  readonly leases: Leases
  readonly keepers: KeeperCalls
  /** The one answer to whether this node's word on a key can be trusted. */
  standing(keyId: Id): Standing
}

/** What replicas and readers need of the layer above them. */
export interface KeeperCalls extends Keeping {
  readonly ids: readonly Id[]
  /** Whether a keeper may know better than this node what there is under the key, or without one under any. */
  isInDoubt(keyId?: Id): boolean
  /** The key is in doubt until it has been synced with its keepers. */
  doubt(keyId: Id): void
  /**
   * Has `askOne` ask each of the key's keepers that is not away; it resolves to whether that one answered.
   * Resolves to whether all that the network keeps of the key has been heard of, as it has where nothing is kept.
   */
  consult(
    keyId: Id,
    askOne: (keeper: Id, onLate: AskOptions<unknown>['onLate']) => Promise<boolean>,
  ): Promise<boolean>
}

/**
 * Whether this node's word on a signed record should count. Nodes at the rim of the replicas are left
 * out: they are the ones that a write misses when newcomers have pushed them beyond it.
 */
export function isCoreReplica({ local, replicas }: Overlay, keyId: Id): boolean {
  const { k } = local.config
  return local.serving && replicas.includeSelf(keyId, Math.max(readQuorum(k), Math.ceil(k * 0.75)))
}

/** Checks a record from a peer, unless this node holds the very same one. */
export async function verifyUnlessStored(
  { local, store }: RecordLayer,
  { keyId, slot, record }: KeyedRecord,
): Promise<boolean> {
  const held = store.get(keyId, slot)
  return (held !== undefined && isCopyOf(record, held.record)) || verifyRecord(local, record)
}

/** Checks and stores a record that has come by a sync. */
export async function takeSynced(node: RecordLayer, keyed: KeyedRecord, source: Source): Promise<Outcome> {
  const { local, store } = node
  const held = store.get(keyed.keyId, keyed.slot)
  // A node that does not serve learns only that one of its own has been replaced.
  if (!(local.serving || held) || !(await verifyUnlessStored(node, keyed))) return 'refused'
  const result = await store.put(keyed, { source })
  if (result !== 'stored') return result === 'stale' ? result : 'refused'
  return held && held.cachedUntil === undefined && isCopyOf(keyed.record, held.record) ? 'stale' : 'stored'
}

/** What this node holds under a key. */
export function heldCollection(node: RecordLayer, keyId: Id, source: Source): Collection {
  const take: Collection['take'] = async (record) => {
    const keyed = withKeyId(node.local, record)
    return keyed.keyId === keyId ? takeSynced(node, keyed, source) : 'refused'
  }
  return Object.assign(node.store.shelf(keyId), { take })
}
