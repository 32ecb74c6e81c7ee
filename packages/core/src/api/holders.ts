// Who holds what lies under a key for good: its keepers, or in a network without any the nodes closest to it.
import { type Id, idFrom, idToHex } from '../addressing/id.ts'
import { entryOf, keyIdOf, leaseEnd, verifyRecord, withKeyId } from '../records/record.ts'
import { heldCollection } from '../records/record-layer.ts'
import { BACKGROUND } from '../routing/operation.ts'
import { type Collection, indexOf, type Outcome } from '../sync/collection.ts'
import { exchange } from '../sync/exchange.ts'
import { Reconciliation } from '../sync/reconciliation.ts'
import { fromHex } from '../util/bytes.ts'
import type { Emitter } from '../util/emitter.ts'
import type { DhtRecord } from '../wire/record.ts'
import type { DhtNode } from './node.ts'

export interface Holders {
  /** True until every bootstrap node has said that there is no keeper. */
  isKept(): boolean
  /** False while a bootstrap node that may be another keeper is being tried for the first time. */
  areAllKnown(): boolean
  /** Every bootstrap address has been tried once. */
  hasTried(): boolean
  readonly tried: Pick<Emitter, 'on'>
  isKeeper(id: string): boolean
  /** A keeper is new, away or back. */
  readonly changed: Pick<Emitter, 'on'>
  /** Closest first. The keepers may include this node, and those that are away. */
  of(keyId: Id): Promise<string[]>
  /** Lets the next keeper stand in for one that does not answer. */
  noteAway(id: string): void
  /**
   * Brings an owner's records under one name level with each of their holders. `take` gets those that are missing
   * here, checked. Resolves to what became of it at each holder that has answered.
   */
  level(
    name: Uint8Array,
    owner: Uint8Array,
    records: readonly DhtRecord[],
    take: (record: DhtRecord) => Promise<Outcome>,
  ): Promise<('level' | 'refused')[]>
}

export function holdersFor(node: DhtNode): Holders {
  const { local, keepers } = node
  const of = async (keyId: Id): Promise<Id[]> => {
    if (keepers.isKept) return keepers.answering(keyId)
    const closest = await node.peer.use((peer) => peer.findClosest(BACKGROUND, keyId))
    return closest.filter((id) => id !== local.id)
  }
  return {
    isKept: () => keepers.isKept,
    areAllKnown: () => keepers.areAllKnown,
    hasTried: () => node.bootstrap.hasTried,
    tried: node.bootstrap.tried,
    isKeeper: (id) =>
      id === idToHex(local.id) ? local.config.keep : keepers.ids.includes(idFrom(fromHex(id))),
    changed: keepers.changed,
    of: async (keyId) => (await of(keyId)).map(idToHex),
    noteAway: (id) => keepers.setAway(idFrom(fromHex(id)), true),
    async level(name, owner, records, take) {
      const keyId = keyIdOf(local, 'owned', name, owner)
      const leased = records.map((record) => ({ ...record, keptUntil: leaseEnd(record, local.time.now()) }))
      const index = indexOf(leased.map((record) => entryOf(local, withKeyId(local, record))))
      const collection: Collection<ReturnType<typeof entryOf>> = {
        withIndex: (work) => work(index),
        read: (entries) => entries.map(({ keyed }) => keyed.record),
        take: async (record) =>
          withKeyId(local, record).keyId === keyId && (await verifyRecord(local, record))
            ? take(record)
            : 'refused',
      }
      const withSelf = async (): Promise<boolean> => {
        const outcomes = await Promise.all(leased.map(heldCollection(node, keyId, 'stranger').take))
        const own = await node.peer.use((peer) =>
          peer.read(BACKGROUND, { keyId, scope: 'all' }).readOwnCopy(),
        )
        await Promise.all(own.records.map(({ record }) => take(record)))
        return outcomes.includes('refused')
      }
      const withHolder = async (id: Id): Promise<('level' | 'refused')[]> => {
        if (id === local.id) return [(await withSelf()) ? 'refused' : 'level']
        const one = new Reconciliation(local.crypto, keyId, collection, { gives: true })
        return (await exchange(node, id, [one])) ? [one.wasRefused ? 'refused' : 'level'] : []
      }
      const ids = await of(keyId)
      return (await Promise.all((keepers.isKept || ids.length > 0 ? ids : [local.id]).map(withHolder))).flat()
    },
  }
}
