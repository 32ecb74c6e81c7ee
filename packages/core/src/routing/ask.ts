import type { Id } from '../addressing/id.ts'
import { SECOND } from '../contract/limits.ts'
import type { Timer } from '../contract/platform.ts'
import { transferMs } from '../util/round-trip.ts'
import type { Method } from '../wire/messages.ts'
import { Departures } from './departures.ts'
import type { Overlay } from './overlay.ts'
import type { Incoming } from './rpc.ts'

const ATTEMPTS = 3
/** However fast the network, a node gets this long before a lookup goes on without it. */
const MIN_SILENCE_MS = 400
const MIN_LAST_WAIT_MS = 4 * SECOND
const BUSY_WAITS = 3

export interface AskOptions<Response> {
  signed?: boolean
  attempts?: number
  /** The way to a node that knows the peer, for when forwarding meets a dead end. */
  namedAt?: readonly Id[] | undefined
  /** Tries `namedAt` first, because it has just worked. */
  retrace?: boolean
  /** Takes a reply that does not prove its sender. */
  selfEvident?(response: Response): boolean
  /** While false, no further attempt is made. A late reply still counts. */
  wanted?(): boolean
  onSend?(via: Id, hedge: boolean): void
  onLate?(state: 'slow' | 'silent'): void
}

/** Asks one node, over up to three different paths. Resolves to `undefined` if it does not answer. */
export function ask<Request, Response>(
  { local, links, table, forwarder, rpc }: Overlay,
  peer: Id,
  method: Method<Request, Response>,
  content: Request,
  options: AskOptions<Response> = {},
): Promise<Incoming<Response> | undefined> {
  const { scheduler, counters } = local
  const startedAt = scheduler.now()
  const departures = new Departures(scheduler)
  let attempts = 0
  let blameless = 0
  let waits = 0
  let timer: Timer | undefined

  return new Promise((resolve) => {
    const finish = (reply?: Incoming<Response>): void => {
      timer?.cancel()
      exchange.close()
      resolve(reply)
    }
    const giveUp = (): void => {
      counters.timeouts++
      // When nobody at all is heard, the fault is ours and the table is kept as it is.
      const online = links.heardSince(startedAt)
      if (online && attempts > blameless) table.failed(peer, attempts - blameless, startedAt)
      finish()
    }
    const exchange = rpc.open({
      method,
      content,
      target: peer,
      signed: options.signed ?? false,
      onReply(reply) {
        if (!(reply.authentic ? reply.from === peer : options.selfEvident?.(reply.content))) return
        const estimate = (reply.route.length === 1 && links.get(peer)?.patience) || rpc.roundTrip
        if (!exchange.transit.hasMoved) estimate.sample(departures.elapsedMs(reply.route[0] as Id))
        finish(reply)
      },
      // One that was taken for silent is waited for again.
      onPartialReply: () => waits > 0 && options.onLate?.('slow'),
      onBounce(reason, via) {
        // A forwarder can end the attempt that went through it, and no other.
        if (!departures.bounce(via)) return
        if (reason === 'busy') blameless++
        if (!attempt() && departures.bounces >= attempts) giveUp()
      },
    })

    const attempt = (): boolean => {
      if (attempts >= (options.attempts ?? ATTEMPTS) || (attempts > 0 && options.wanted?.() === false))
        return false
      const hedge = attempts++ > 0
      const direct = !hedge && links.get(peer) !== undefined
      const guide = options.namedAt ?? rpc.routes.get(peer)
      // A node that does not serve has no place in the id space, so only a known way leads to it.
      const guideFirst = options.retrace || (!options.namedAt && !table.get(peer))
      const route = !direct && attempts === (guideFirst ? 1 : 2) ? guide : undefined
      exchange.prepare(direct, (payload) => {
        if (!forwarder.originate('node', peer, payload, departures, route)) return finish()
        if (hedge) counters.hedges++
        options.onSend?.(departures.links.at(-1) as Id, hedge)
      })
      return true
    }

    const hedgeMs =
      (links.get(peer)?.patience ?? rpc.roundTrip).timeoutMs +
      links.uplink.queueMs +
      transferMs(exchange.bytes)
    const delaysMs = [
      hedgeMs,
      Math.max(hedgeMs, MIN_SILENCE_MS - hedgeMs),
      Math.max(3 * hedgeMs, MIN_LAST_WAIT_MS),
    ]
    const wait = (): void => {
      timer = scheduler.overdue(delaysMs[waits] ?? MIN_LAST_WAIT_MS, () => {
        if (exchange.transit.is('moving')) return wait()
        // Others may be asked meanwhile, but nothing is concluded without a node that has said that it has something.
        if (exchange.transit.is('overdue')) {
          wait()
          return options.onLate?.('slow')
        }
        // A linked peer that keeps talking is working through its queue, so it gets the last wait a few times over.
        const isBusy = (links.get(peer)?.heardAt ?? 0) > scheduler.now() - MIN_LAST_WAIT_MS
        if (++waits >= delaysMs.length + (isBusy ? BUSY_WAITS : 0)) return giveUp()
        wait()
        // A linked peer that is heard from has the request already; it is busy, not lost.
        if ((links.get(peer)?.heardAt ?? 0) <= startedAt) attempt()
        // The answer will show how long its queue is.
        else if (waits > 1) links.get(peer)?.ping()
        // A linked peer that was silent before this request is not waited for all over again.
        const silentSince = links.get(peer)?.suspectSince ?? Number.POSITIVE_INFINITY
        options.onLate?.(
          waits === 1 && scheduler.now() - silentSince < MIN_SILENCE_MS + hedgeMs ? 'slow' : 'silent',
        )
      })
    }
    wait()
    attempt()
  })
}
