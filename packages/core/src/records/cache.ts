// §2.3: caching along the lookup path. The last forwarder is the closest node that lacked the value, and
// the reply passes through it anyway, so it keeps a copy without being sent a STORE.
import { HOUR } from '../limits.ts'
import { decode } from '../wire/codec.ts'
import { envelope, FIND_VALUE } from '../wire/messages.ts'
import { isValid, place } from './record.ts'
import type { Storing } from './storing.ts'

/** Halves with every k known nodes that lie between this one and the key. */
export function cacheLifetimeMs(nodesBetween: number, k: number): number {
  return HOUR / 2 ** (nodesBetween / k)
}

/** Only immutable records are cached: a copy of any other could hide a newer version. */
export function cachePassingValues({ host, table, forwarder, store }: Storing): void {
  forwarder.onPassingReply = ({ path, payload }) => {
    const message = path.length === 1 && host.serving ? decode(envelope, payload) : undefined
    const record =
      message && !message.proof ? decode(FIND_VALUE.response, message.body)?.content.records[0] : undefined
    if (record?.kind !== 'immutable') return
    host.scheduler.run(async () => {
      if (!(await isValid(host, record))) return
      const placed = place(host, record)
      const lifetimeMs = cacheLifetimeMs(table.rank(placed.key, Number.POSITIVE_INFINITY), host.config.k)
      await store.put(placed, { cachedUntil: host.scheduler.now() + lifetimeMs })
    })
  }
}
