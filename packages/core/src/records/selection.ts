// Which of a key's entries go into an answer, and in what pages.
import type { Host } from '../host.ts'
import { type Id, idFrom } from '../id.ts'
import { PAGE_BYTES, PAGE_RECORDS, ROOM_SAMPLE } from '../limits.ts'
import { encode, id, list, struct, uint } from '../wire/codec.ts'
import type { FIND_VALUE, RequestOf } from '../wire/messages.ts'
import { isLive, newestFirst, type Placed, sizeOf } from './record.ts'

export type Scope = RequestOf<typeof FIND_VALUE>['scope']

const versions = list(struct({ slot: id, version: uint() }), 0)

/** Equal for two sets of entries exactly when they have the same versions in the same slots. */
export function digestOf(host: Host, entries: { slot: Id; version: number }[]): Id {
  return idFrom(host.crypto.hash(encode(versions, entries.sort(bySlot))))
}

export function bySlot(a: { slot: Id }, b: { slot: Id }): number {
  return a.slot < b.slot ? -1 : 1
}

/** The first records that fit one message. Always at least one. */
export function firstPage<T extends Placed>(entries: readonly T[]): T[] {
  let bytes = 0
  return entries.slice(0, PAGE_RECORDS).filter(({ record }, index) => {
    bytes += sizeOf(record)
    return index === 0 || bytes <= PAGE_BYTES
  })
}

/** The entries that a reader needs: those that it asks for, and the deletes that could hide a stale replica's. */
export function select<T extends Placed>(host: Host, entries: T[], scope: Scope): T[] {
  const now = host.time.now()
  if (scope === 'all' || entries.length <= 1) return entries
  entries.sort(newestFirst)
  if (scope === 'sample') {
    const live = host.shuffled(entries.filter(({ record }) => isLive(record, now)))
    return [
      ...live.slice(0, ROOM_SAMPLE),
      ...entries.filter(({ record }) => !isLive(record, now)).slice(0, ROOM_SAMPLE),
    ]
  }
  return entries.slice(0, entries.findIndex(({ record }) => isLive(record, now)) + 1 || entries.length)
}
