// §2.3: PING and FIND_NODE, both ends.
import { DhtError } from '../errors.ts'
import type { Id } from '../id.ts'
import { SECOND } from '../limits.ts'
import type { Operation } from '../operation.ts'
import { FIND_NODE, type NamedContact, namedCount, PING, type ResponseOf } from '../wire/messages.ts'
import { Departures } from './departures.ts'
import type { Network } from './network.ts'
import type { Incoming } from './rpc.ts'
import { Search } from './search.ts'

export function contactsFor({ host, table }: Network, target: Id, asker: Id): NamedContact[] {
  return table.closest(target, namedCount(host.config.k), asker)
}

export function serveFindNode(network: Network): void {
  network.rpc.serve(PING, { answer: () => ({}) })
  network.rpc.serve(FIND_NODE, {
    claims: ({ target }) => network.table.isAmongClosest(target),
    answer: ({ content, from }) => ({ contacts: contactsFor(network, content.target, from) }),
  })
}

/** The k closest live nodes, closest first. A serving node signs its requests, and so enters their tables. */
export async function findClosest(
  network: Network,
  operation: Operation,
  target: Id,
  { through, count }: { through?: Id; count?: number } = {},
): Promise<{ closest: Id[]; answers: number }> {
  network.table.bucketFor(target).lookedUpAt = network.host.scheduler.now()
  const query = { method: FIND_NODE, content: { target }, signed: network.host.serving }
  const search = new Search(network, operation, target, query, count)
  // The approach stands for the rounds that would have led here, so the first answer widens the lookup.
  search.onProgress = () => search.lookup.start(search.answers > 0)
  search.approach(query, { copies: search.width, through, resend: true, onEnd: search.onProgress })
  await search.done
  const closest = search.lookup.closest().filter(({ state }) => state === 'answered')
  return { closest: closest.map(({ id }) => id), answers: search.answers }
}

/** One request towards `target`, with no lookup after it. Resolves to the answer of a node near it, if any. */
export function sample(
  { host, rpc, forwarder }: Network,
  target: Id,
  through?: Id,
): Promise<Incoming<ResponseOf<typeof FIND_NODE>> | undefined> {
  return new Promise((resolve) => {
    const finish = (reply?: Incoming<ResponseOf<typeof FIND_NODE>>): void => {
      timer.cancel()
      exchange.close()
      resolve(reply)
    }
    const timer = host.scheduler.after(2 * rpc.roundTrip.timeoutMs + SECOND, finish)
    const exchange = rpc.open({
      method: FIND_NODE,
      content: { target },
      target,
      signed: host.serving,
      onReply: (reply) => reply.authentic && finish(reply),
      onBounce: () => finish(),
    })
    const route = through ? [through] : undefined
    exchange.prepare(
      false,
      (payload) =>
        forwarder.originate('key', target, payload, new Departures(host.scheduler), route) || finish(),
    )
  })
}

/** A node takes its own word for the whole network only while it has no peer to ask, and is where others come to. */
export function isWholeNetwork({ host, links }: Network): boolean {
  const isEntrance = host.isFounder || (host.addresses.length > 0 && links.size > 0)
  return host.serving && links.routers.length === 0 && isEntrance
}

export function requireAnswers(network: Network, answers: number): void {
  if (answers > 0 || isWholeNetwork(network)) return
  throw network.links.routers.some((link) => link.healthy)
    ? new DhtError('TIMEOUT', 'None of the nodes closest to the key answered. Try again.')
    : new DhtError('OFFLINE', 'No peer answers. Check the connection; this node keeps trying to get back.')
}
