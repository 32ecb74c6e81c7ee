// The keys that a node is a replica of, in a few bytes. Of the nodes in each subtree beside it, either all or none are
// closer to a key than it is, so their numbers give its rank for every key.
import { bitAt, distanceShare, type Id, sharedBits } from '../addressing/id.ts'
import { MAX_REPLICAS } from '../contract/limits.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { SHARE_UNITS, type Territory } from '../wire/sync.ts'

export function territoryOf({ local, table, replicas, store }: RecordLayer): Territory {
  const { k, keep } = local.config
  const counts: number[] = []
  for (const { id } of table.closest(local.id, MAX_REPLICAS)) {
    const level = sharedBits(local.id, id)
    while (counts.length <= level) counts.push(0)
    counts[level] = Math.min(k, (counts[level] as number) + 1)
  }
  const units = (share: number): number => Math.floor(Math.min(share, store.quota.horizon) * SHARE_UNITS)
  return { k, counts, radius: units(replicas.radius), reach: units(table.reach), isKeeper: keep }
}

/** As `Replicas.includeSelf` on the node `owner`, for the keys that it has room for. */
export function covers(owner: Id, { k, counts, radius, reach }: Territory, keyId: Id): boolean {
  const distance = distanceShare(owner, keyId) * SHARE_UNITS
  if (distance < radius) return true
  let rank = 0
  for (let level = sharedBits(owner, keyId); level < counts.length && rank < k; level++)
    if (bitAt(owner, level) !== bitAt(keyId, level)) rank += counts[level] as number
  return rank < k && distance < reach
}

/** Whether one of a node's territories may have keys that another has not. */
export function exceeds(territory: Territory, other: Territory): boolean {
  if (territory.reach > other.reach) return true
  // Among k nodes or fewer, each had every key.
  if (other.counts.reduce((sum, count) => sum + count, 0) < other.k) return false
  return (
    territory.radius > other.radius ||
    other.counts.some((count, level) => count > (territory.counts[level] ?? 0))
  )
}
