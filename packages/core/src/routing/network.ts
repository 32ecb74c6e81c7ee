import type { Host } from '../host.ts'
import { Links } from '../links/links.ts'
import { Forwarder } from './forwarding.ts'
import { RoutingTable } from './routing-table.ts'
import { Rpc } from './rpc.ts'

/** The layers that let a node talk to any other. Records and channels are built on them. */
export interface Network {
  readonly host: Host
  readonly links: Links
  readonly table: RoutingTable
  readonly forwarder: Forwarder
  readonly rpc: Rpc
}

export function createNetwork(host: Host): Network {
  const links = new Links(host)
  const table = new RoutingTable(host.id, host.config.k, host.config.b, () => host.scheduler.now())
  const forwarder = new Forwarder(host, links, table)
  links.heard.on(({ id, status }) => (status.serving ? table.seen(id, status.coordinate) : table.remove(id)))
  table.onLoss = (id) => host.time.forget(id)
  links.closed.on(({ id, ending }) => ending?.reason !== 'shed' && host.time.forget(id))
  return { host, links, table, forwarder, rpc: new Rpc(host, links, table, forwarder) }
}
