// A node as the record layer sees it, and the judgements that readers, writers and replicas share.
import type { Id } from '../id.ts'
import type { Network } from '../routing/network.ts'
import { isCopyOf, isValid, type Placed } from './record.ts'
import type { RecordStore } from './record-store.ts'

/** What the record layer works with. */
export interface Storing extends Network {
  readonly store: RecordStore
}

/** How many replicas a read compares. */
export function readQuorum(k: number): number {
  return Math.min(3, Math.floor(k / 2) + 1)
}

/**
 * Whether this node's word on a signed record should count. Nodes at the rim of the k closest are left
 * out: they are the ones that a write misses when newcomers have pushed them beyond it.
 */
export function isCoreReplica({ host, table }: Network, key: Id): boolean {
  const { k } = host.config
  return host.serving && table.isAmongClosest(key, Math.max(readQuorum(k), Math.ceil(k * 0.75)))
}

/** Checks a record from a peer, unless this node holds the very same one. */
export async function isSound({ host, store }: Storing, { key, slot, record }: Placed): Promise<boolean> {
  const held = store.get(key, slot)
  return (held !== undefined && isCopyOf(record, held.record)) || isValid(host, record)
}
