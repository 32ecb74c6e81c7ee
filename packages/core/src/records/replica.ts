// §2.3: STORE and FIND_VALUE, as the node that holds the records answers them.
import type { Host } from '../host.ts'
import { type Id, idFrom } from '../id.ts'
import { PAGE_BYTES, PAGE_RECORDS, ROOM_SAMPLE } from '../limits.ts'
import { contactsFor } from '../routing/find-node.ts'
import type { Network } from '../routing/network.ts'
import type { Incoming } from '../routing/rpc.ts'
import { encode, id, list, struct, uint } from '../wire/codec.ts'
import type { Packet } from '../wire/frames.ts'
import { FIND_VALUE, type RequestOf, type ResponseOf, STORE } from '../wire/messages.ts'
import type { DhtRecord } from '../wire/record.ts'
import {
  compareRecords,
  isCopyOf,
  isLive,
  isValid,
  newestFirst,
  type Placed,
  place,
  sizeOf,
} from './record.ts'
import type { RecordStore } from './record-store.ts'
import type { Watchers } from './watchers.ts'

export type Scope = RequestOf<typeof FIND_VALUE>['scope']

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

/** Marks an answer that proves itself. */
export function hasImmutable({ records }: ResponseOf<typeof FIND_VALUE>): boolean {
  return records[0]?.kind === 'immutable'
}

const versions = list(struct({ slot: id, version: uint() }), 0)

/** Equal for two sets of entries exactly when they have the same versions in the same slots. */
export function digestOf(host: Host, entries: { slot: Id; version: number }[]): Id {
  return idFrom(host.crypto.hash(encode(versions, entries.sort(bySlot))))
}

function bySlot(a: { slot: Id }, b: { slot: Id }): number {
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

/** Checks a record from a peer, unless this node holds the very same one. */
export async function isSound({ host, store }: Storing, { key, slot, record }: Placed): Promise<boolean> {
  const held = store.get(key, slot)
  return (held !== undefined && isCopyOf(record, held.record)) || isValid(host, record)
}

export function serveRecords(node: Storing, watchers: Watchers): void {
  const { host, rpc, store, table } = node
  rpc.serve(FIND_VALUE, {
    claims: ({ key, scope }) =>
      (scope === 'immutable' && store.entries(key).length > 0) || isCoreReplica(node, key),
    selfEvident: hasImmutable,
    answer: (request) => findValue(node, watchers, request),
  })
  rpc.serve(STORE, {
    claims: (_, key) => table.isAmongClosest(key),
    async answer({ from, content }, packet) {
      const placed = place(host, content.record)
      const refusal = { contacts: [], newer: undefined }
      if (!host.serving) return { ...refusal, result: 'failed' as const }
      if (content.record.expiresAt <= host.time.now() || !(await isSound(node, placed))) {
        return { ...refusal, result: 'invalid' as const }
      }
      // The writer learns the k closest from the node that spreads its write; the others need not repeat them.
      const contacts = packet.spread ? [] : contactsFor(node, placed.key, from)
      const held = store.get(placed.key, placed.slot)
      // Only news is spread, so a replay multiplies nothing.
      const isNews = !held || held.cachedUntil !== undefined || compareRecords(placed.record, held.record) > 0
      const stored = store.put(placed)
      if (isNews && packet.mode === 'key' && packet.target === placed.key) spread(node, packet, placed.key)
      const result = await stored
      const newer: DhtRecord | undefined =
        result === 'stale' ? store.get(placed.key, placed.slot)?.record : undefined
      return { contacts, result, newer }
    },
  })
}

/** Passes a write on to the rest of the k closest. Each acknowledges it to the writer under its own key. */
function spread({ host, table, links, forwarder }: Network, packet: Packet, key: Id): void {
  const link = links.get(packet.path.at(-1) as Id)
  // Charged to the link that it came by, since one request here becomes k. The writer does the rest if not.
  const { k } = host.config
  const now = host.scheduler.now()
  if (
    !link ||
    link.requestBudget.take(k / 4, now) > 0 ||
    link.forwardBudget.take(k * packet.payload.length, now) > 0
  )
    return
  for (const { id: target } of table.closest(key, k - 1)) {
    if (target !== packet.path[0])
      forwarder.relay({ ...packet, mode: 'node', target, route: [], detours: 0, spread: true })
  }
}

function findValue(
  node: Storing,
  watchers: Watchers,
  request: Incoming<RequestOf<typeof FIND_VALUE>>,
): ResponseOf<typeof FIND_VALUE> {
  const { host, store } = node
  const { key, scope, after, watch } = request.content
  const held = store.entries(key)
  const digest =
    watch &&
    digestOf(
      host,
      held.map(({ slot, record }) => ({ slot, version: record.version })),
    )
  if (watch && host.serving) watchers.add(key, watch.token, request.route)
  const wanted = digest && watch.known.includes(digest) ? [] : select(host, held, scope)
  const remaining = wanted.filter(({ slot }) => after === undefined || slot > after).sort(bySlot)
  const page = firstPage(remaining)
  const needsContacts = after === undefined && !(scope === 'immutable' && page.length > 0)
  return {
    contacts: needsContacts ? contactsFor(node, key, request.from) : [],
    records: page.map(({ record }) => record),
    more: page.length < remaining.length,
    digest,
  }
}
