// Which of a key's entries go into an answer, and in what pages.

import { type Id, idFrom } from '../addressing/id.ts'
import { PAGE_BYTES, PAGE_RECORDS, ROOM_SAMPLE } from '../contract/limits.ts'
import type { LocalNode } from '../local/local-node.ts'
import { encode, id, list } from '../wire/codec.ts'
import type { FIND_VALUE, RequestOf } from '../wire/messages.ts'
import type { DhtRecord } from '../wire/record.ts'
import { isLive, type KeyedRecord, newestFirst, sizeOf } from './record.ts'

export type Scope = RequestOf<typeof FIND_VALUE>['scope']

/** An open key is sampled by those who seek a way into a live room. A few will do, and a whole crowd may ask at once. */
const OPEN_SAMPLE = 6

const marks = list(id, 0)

/** Tells a signed record from every other, its own renewals included. */
export function markOf({ signature }: DhtRecord): Id {
  return idFrom(signature)
}

/** Enough of a mark to tell apart the records of one key, if one key signs them all. */
export function shortMarkOf({ signature }: DhtRecord): number {
  return signature.subarray(0, 6).reduce((sum, byte) => sum * 256 + byte)
}

/** Equal for two sets of entries exactly when they have the same records. */
export function digestOf(local: LocalNode, entryMarks: Id[]): Id {
  return idFrom(local.crypto.hash(encode(marks, entryMarks.sort())))
}

export function bySlot(a: { slot: Id }, b: { slot: Id }): number {
  return a.slot < b.slot ? -1 : 1
}

/** The first records that fit one message. Always at least one. */
export function firstPage<T extends KeyedRecord>(entries: readonly T[]): T[] {
  let bytes = 0
  return entries.slice(0, PAGE_RECORDS).filter(({ record }, index) => {
    bytes += sizeOf(record)
    return index === 0 || bytes <= PAGE_BYTES
  })
}

/** The entries that a reader needs: those that it asks for, and the deletes that could hide a stale replica's. */
export function select<T extends KeyedRecord>(local: LocalNode, entries: T[], scope: Scope): T[] {
  const now = local.time.now()
  if (scope === 'all' || entries.length <= 1) return entries
  entries.sort(newestFirst)
  if (scope === 'sample') {
    const count = entries[0]?.record.kind === 'open' ? OPEN_SAMPLE : ROOM_SAMPLE
    const live = local.shuffled(entries.filter(({ record }) => isLive(record, now)))
    return [...live.slice(0, count), ...entries.filter(({ record }) => !isLive(record, now)).slice(0, count)]
  }
  return entries.slice(0, entries.findIndex(({ record }) => isLive(record, now)) + 1 || entries.length)
}
