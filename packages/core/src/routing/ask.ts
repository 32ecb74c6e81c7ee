// Single requests: to one node, or to whichever is near an id.
import type { Id } from '../addressing/id.ts'
import { SECOND } from '../contract/limits.ts'
import type { Timer } from '../contract/platform.ts'
import type { Links } from '../links/links.ts'
import { DROPPED_AFTER_MS, MAX_SLOW_MS } from '../links/liveness.ts'
import type { LocalNode } from '../local/local-node.ts'
import { FIND_NODE, type Method, type ResponseOf } from '../wire/messages.ts'
import { Departures } from './departures.ts'
import type { Forwarder } from './forwarding.ts'
import type { RoutingTable } from './routing-table.ts'
import type { Incoming, Rpc } from './rpc.ts'

const ATTEMPTS = 3
/** However fast the network, a node gets this long before a lookup goes on without it. */
const MIN_SILENCE_MS = 400

/** The parts of a node that a request needs. */
export interface Asker {
  readonly local: LocalNode
  readonly links: Links
  readonly table: RoutingTable
  readonly forwarder: Forwarder
  readonly rpc: Rpc
}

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
  { local, links, table, forwarder, rpc }: Asker,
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
        const estimate = (reply.route.length === 1 && links.get(peer)?.liveness.roundTrip) || rpc.roundTrip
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

    const dueMs = exchange.dueMs(links.get(peer))
    const delaysMs = [dueMs, Math.max(dueMs, MIN_SILENCE_MS - dueMs), Math.max(3 * dueMs, DROPPED_AFTER_MS)]
    const wait = (): void => {
      timer = scheduler.overdue(delaysMs[waits] ?? DROPPED_AFTER_MS, () => {
        if (exchange.transit.is('moving')) return wait()
        // Others may be asked meanwhile, but nothing is concluded without a node that has said that it has something.
        if (exchange.transit.is('overdue')) {
          wait()
          return options.onLate?.('slow')
        }
        const liveness = links.get(peer)?.liveness
        if (++waits > 1) liveness?.probe()
        // A linked peer's time runs from when it fell silent, and not anew for each request.
        const hasTimeLeft = waits === 1 && (liveness?.overdueMs ?? 0) < MIN_SILENCE_MS
        // A linked peer that has been heard since has the request, and is working through its queue.
        const hasIt = liveness && !liveness.isSilent && liveness.heardAt > startedAt
        const mayWaitOn = hasIt && scheduler.now() + DROPPED_AFTER_MS <= startedAt + MAX_SLOW_MS
        if (waits >= delaysMs.length && !mayWaitOn) return giveUp()
        wait()
        if (!hasIt) attempt()
        options.onLate?.(hasTimeLeft ? 'slow' : 'silent')
      })
    }
    wait()
    attempt()
  })
}

/** One request towards `target`, with no lookup after it. Resolves to the answer of a node near it, if any. */
export function sample(
  { local, rpc, forwarder }: Asker,
  target: Id,
  route?: readonly Id[],
): Promise<Incoming<ResponseOf<typeof FIND_NODE>> | undefined> {
  return new Promise((resolve) => {
    const finish = (reply?: Incoming<ResponseOf<typeof FIND_NODE>>): void => {
      timer.cancel()
      exchange.close()
      resolve(reply)
    }
    const timer = local.scheduler.after(2 * rpc.roundTrip.timeoutMs + SECOND, finish)
    const exchange = rpc.open({
      method: FIND_NODE,
      content: { target },
      target,
      signed: local.serving,
      onReply: (reply) => reply.authentic && finish(reply),
      onBounce: () => finish(),
    })
    exchange.prepare(
      false,
      (payload) =>
        forwarder.originate('key', target, payload, new Departures(local.scheduler), route) || finish(),
    )
  })
}
