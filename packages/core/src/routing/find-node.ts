// §2.3: FIND_NODE, both ends.

import type { Id } from '../addressing/id.ts'
import { DhtError } from '../contract/errors.ts'
import { FIND_NODE } from '../wire/messages.ts'
import { isWholeNetwork } from './online.ts'
import type { Operation } from './operation.ts'
import type { Overlay } from './overlay.ts'
import { type Extent, Search } from './search.ts'

export function serveFindNode(overlay: Overlay): void {
  overlay.rpc.serve(FIND_NODE, {
    claims: ({ target }) => overlay.table.isAmongClosest(target),
    answer: ({ content, from }) => ({ contacts: overlay.replicas.named(content.target, from) }),
  })
}

/** The k closest live nodes, or the key's replicas, closest first. A serving node signs its requests, and so enters their tables. */
export async function findClosest(
  overlay: Overlay,
  operation: Operation,
  target: Id,
  { through, count = overlay.local.config.k }: { through?: Id; count?: Extent } = {},
): Promise<{ closest: Id[]; answers: number }> {
  overlay.table.bucketFor(target).lookedUpAt = overlay.local.scheduler.now()
  // The approach stands for the rounds that would have led here, so the first answer widens the lookup.
  const onProgress = (): void => search.lookup.start(search.answers > 0)
  const query = { method: FIND_NODE, content: { target }, signed: overlay.local.serving, onProgress }
  const search = new Search(overlay, operation, target, query, count)
  search.approach(query, { copies: search.width, through, resend: true, onEnd: onProgress })
  await search.done
  const closest = search.lookup.closest().filter(({ state }) => state === 'answered')
  return { closest: closest.map(({ id }) => id), answers: search.answers }
}

export function requireAnswers(overlay: Overlay, answers: number): void {
  if (answers > 0 || isWholeNetwork(overlay)) return
  throw overlay.links.routers.some((link) => link.healthy)
    ? new DhtError('TIMEOUT', 'None of the nodes closest to the key answered. Try again.')
    : new DhtError('OFFLINE', 'No peer answers. Check the connection; this node keeps trying to get back.')
}
