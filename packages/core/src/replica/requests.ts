// §2.3: STORE, FIND_VALUE and RESERVE, as the node that holds the records answers them.
import type { Id } from '../addressing/id.ts'
import { CLOCK_TOLERANCE_MS } from '../contract/limits.ts'
import { claimBytes } from '../records/leases.ts'
import { compareRecords, isLive, type KeyedRecord, prolonged, withKeyId } from '../records/record.ts'
import { isCoreReplica, type RecordLayer, verifyUnlessStored } from '../records/record-layer.ts'
import { bySlot, digestOf, firstPage, markOf, select } from '../records/selection.ts'
import type { Incoming } from '../routing/rpc.ts'
import type { Packet } from '../wire/frames.ts'
import {
  DROPPED,
  FIND_VALUE,
  type NamedContact,
  RESERVE,
  type RequestOf,
  type ResponseOf,
  STORE,
  STORE_ALL,
} from '../wire/messages.ts'
import type { Pushes } from './pushes.ts'
import { spread } from './spread.ts'
import type { Watchers } from './watchers.ts'

const FEW_CONTACTS = 4

/** Marks an answer that proves itself. */
export function hasImmutable({ records }: ResponseOf<typeof FIND_VALUE>): boolean {
  return records[0]?.kind === 'immutable'
}

export function serveRecords(node: RecordLayer, watchers: Watchers, pushes: Pushes): void {
  const { local, rpc, store, replicas } = node
  rpc.serve(FIND_VALUE, {
    claims: ({ keyId, scope }) =>
      (scope === 'immutable' && store.entries(keyId).length > 0) || isCoreReplica(node, keyId),
    selfEvident: hasImmutable,
    answer: (request) => findValue(node, watchers, request),
  })
  rpc.serve(RESERVE, {
    async answer({ from, route, content: { keyId, claim } }) {
      const fresh = Math.abs(claim.time - local.time.now()) <= CLOCK_TOLERANCE_MS
      const genuine =
        fresh && (await local.crypto.verify(claim.writer, claimBytes(local, keyId, claim), claim.signature))
      if (!genuine) local.counters.invalid++
      const outcome =
        genuine && local.serving
          ? node.leases.apply(keyId, claim, route[0])
          : { granted: false, held: undefined }
      return { contacts: claim.release ? [] : node.replicas.named(keyId, from), ...outcome }
    },
  })
  rpc.serve(STORE, {
    claims: (_, keyId) => replicas.includeSelf(keyId),
    async answer({ from, content }, packet) {
      const keyed = withKeyId(local, content.record)
      const { contacts, results } = await take(node, pushes, [keyed], from, packet)
      const result = results[0] as Outcome
      return {
        contacts,
        result,
        newer: result === 'stale' ? store.get(keyed.keyId, keyed.slot)?.record : undefined,
      }
    },
  })
  rpc.serve(STORE_ALL, {
    claims: (_, keyId) => replicas.includeSelf(keyId),
    async answer({ from, content }, packet) {
      const { contacts, results } = await take(
        node,
        pushes,
        content.map((record) => withKeyId(local, record)),
        from,
        packet,
      )
      return { contacts, storedAll: results.every((result) => result === 'stored') }
    },
  })
}

type Outcome = ResponseOf<typeof STORE>['result']

/** Stores a writer's records of one key, all of which must be valid. */
async function take(
  node: RecordLayer,
  pushes: Pushes,
  records: readonly KeyedRecord[],
  writer: Id,
  packet: Packet,
): Promise<{ contacts: readonly NamedContact[]; results: Outcome[] }> {
  const { local, store } = node
  const keyId = records[0]?.keyId
  if (!local.serving) return { contacts: [], results: ['failed'] }
  const isValid = (keyed: KeyedRecord): Promise<boolean> | false =>
    keyed.keyId === keyId && keyed.record.expiresAt > local.time.now() && verifyUnlessStored(node, keyed)
  if (!keyId || !(await Promise.all(records.map(isValid))).every(Boolean))
    return { contacts: [], results: ['invalid'] }
  // The writer learns the k closest from the node that spreads its write; the others need not repeat them.
  const contacts = packet.spread ? [] : node.replicas.named(keyId, writer)
  // Only news is spread, so a replay multiplies nothing.
  const isNews = records.some(({ slot, record }) => {
    const held = store.get(keyId, slot)
    return !held || held.cachedUntil !== undefined || compareRecords(record, held.record) > 0
  })
  const stopTelling = store.crowdedOut.on((lost) => {
    if (lost.keyId === keyId && !packet.spread)
      node.rpc.notify(packet.path.toReversed(), DROPPED, keyId, lost)
  })
  const spreads = isNews && packet.mode === 'key' && packet.target === keyId
  const roster = spreads ? node.replicas.roster(keyId) : packet.roster
  const results = Promise.all(records.map((keyed) => store.put(keyed, { roster }))).finally(stopTelling)
  const reached = spreads ? spread(node, { ...packet, roster }, keyId) : []
  for (const keyed of records) pushes.noteCrossed(keyed, reached)
  if (contacts.length > 0) node.replicas.warnOfCrowd(keyId, node.replicas.others(keyId))
  return { contacts, results: await results }
}

function findValue(
  node: RecordLayer,
  watchers: Watchers,
  request: Incoming<RequestOf<typeof FIND_VALUE>>,
): ResponseOf<typeof FIND_VALUE> {
  const { local, store } = node
  const { keyId, scope, after, watch } = request.content
  const held = store.entries(keyId)
  // A digest that was not asked for tells a reader not to count on these copies being the newest.
  const hasDigest = watch || (local.membership.isCatchingUp && held.length > 0 && scope !== 'immutable')
  const digest = hasDigest
    ? digestOf(
        local,
        held.map(({ record }) => markOf(record)),
      )
    : undefined
  if (watch && local.serving) {
    watchers.add(keyId, watch.token, request.route)
    // A space lives while it is watched. The hourly round takes that to the other replicas.
    for (const keyed of held) {
      const longer = prolonged(keyed, local.time.now())
      if (longer !== keyed) local.scheduler.run(() => store.put(longer))
    }
  }
  const wanted = digest && watch?.known.includes(digest) ? [] : select(local, held, scope)
  const remaining = wanted.filter(({ slot }) => after === undefined || slot > after).sort(bySlot)
  const page = firstPage(remaining)
  const needsContacts = after === undefined && !(scope === 'immutable' && page.length > 0)
  const contacts = needsContacts ? node.replicas.named(keyId, request.from) : []
  // A reader that finds what it seeks needs only a few more replicas, and many readers must not all get the same.
  const isFound = watch
    ? isCoreReplica(node, keyId)
    : held.some(({ record }) => isLive(record, local.time.now()))
  return {
    contacts:
      isFound && !node.replicas.areCrowd(keyId, contacts)
        ? local.shuffled(contacts.slice(0, local.config.k - 1)).slice(0, FEW_CONTACTS)
        : contacts,
    records: page.map(({ record }) => record),
    // A newcomer that has nothing says that more may come.
    more:
      page.length < remaining.length ||
      (held.length === 0 && !watch && local.serving && local.membership.isNewcomer),
    digest,
  }
}
