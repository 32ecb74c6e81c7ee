// When a read may say that what it has not found is not there.
import { DhtError } from '../contract/errors.ts'
import { MAX_LISTED_ENTRIES } from '../contract/limits.ts'
import { isLive, type KeyedRecord, newestFirst } from '../records/record.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import { BACKGROUND, type Operation } from '../routing/operation.ts'
import { equalBytes } from '../util/bytes.ts'
import { isInWindow } from './listing.ts'
import { Read, type ReadPlan } from './read.ts'
import type { Returned } from './returned.ts'

const RETRY_MS = 400

/** The replicas hold all of a key or none of it, up to their limit. Beyond that, only its keepers can tell. */
export function requireKeepers(read: Read, needsAll = false): void {
  if (read.hasHeardKeepers || (read.findings.winners.size > 0 && !(needsAll && read.isCutShort))) return
  throw new DhtError(
    'OFFLINE',
    'Only the server can tell what there is under this key, and it cannot be reached. Try again.',
  )
}

/** Reads again while those who may know better have yet to be heard. */
export async function readConclusively(
  node: RecordLayer,
  operation: Operation,
  plan: ReadPlan,
): Promise<Read> {
  const { membership, scheduler, time, signer } = node.local
  for (;;) {
    const startedAt = scheduler.now()
    const read = await new Read(node, operation, plan).run()
    const isSure = membership.wasSureSince(startedAt)
    // A room with only this node in it says that all else is missing, as a whole listing does.
    const isAnswer = ({ record }: KeyedRecord): boolean =>
      isLive(record, time.now()) && !equalBytes(record.writer, signer.publicKey)
    // Which of several is the newest, only a sure read can tell.
    const isFound = plan.takesFirst
      ? read.findings.hasLive
      : (plan.scope === 'immutable' || plan.scope === 'sample') && read.records.some(isAnswer)
    if (isFound || (isSure && read.isConclusive) || operation.abandoned) return read
    await scheduler.sleep(RETRY_MS)
  }
}

function tooMany(): DhtError {
  return new DhtError(
    'LIMIT_REACHED',
    `This key has more than one listing takes: ${MAX_LISTED_ENTRIES} entries or 80 MiB. Read it in pages, with last and before.`,
  )
}

/** Newest first. Without an operation, from this node's own copy. */
export async function liveRecords(
  node: RecordLayer,
  returned: Returned,
  operation: Operation | undefined,
  plan: ReadPlan,
): Promise<KeyedRecord[]> {
  const { keyId, scope, last } = plan
  const read = await (operation
    ? readConclusively(node, operation, { ...plan, returned })
    : new Read(node, BACKGROUND, plan).readOwnCopy())
  const entries = returned
    .complete(keyId, read.records)
    .filter((keyed) => isInWindow(keyed, plan, node.local.time.now()))
  if (scope === 'all' && (read.findings.isFull || (!last && entries.length > MAX_LISTED_ENTRIES)))
    throw tooMany()
  requireKeepers(read, scope === 'all' && entries.length < (last ?? Infinity))
  return entries.sort(newestFirst).slice(0, last)
}
