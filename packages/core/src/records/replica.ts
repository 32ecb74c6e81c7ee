// §2.3: STORE and FIND_VALUE, as the node that holds the records answers them.
import type { Id } from '../id.ts'
import { contactsFor } from '../routing/find-node.ts'
import type { Network } from '../routing/network.ts'
import type { Incoming } from '../routing/rpc.ts'
import type { Packet } from '../wire/frames.ts'
import { FIND_VALUE, type RequestOf, type ResponseOf, STORE } from '../wire/messages.ts'
import type { DhtRecord } from '../wire/record.ts'
import { compareRecords, place } from './record.ts'
import { bySlot, digestOf, firstPage, select } from './selection.ts'
import { isCoreReplica, isSound, type Storing } from './storing.ts'
import type { Watchers } from './watchers.ts'

/** Marks an answer that proves itself. */
export function hasImmutable({ records }: ResponseOf<typeof FIND_VALUE>): boolean {
  return records[0]?.kind === 'immutable'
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
