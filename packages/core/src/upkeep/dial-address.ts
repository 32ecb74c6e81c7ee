import { hostOf, withinReach } from '../address.ts'
import type { Id } from '../id.ts'
import { SECOND } from '../limits.ts'
import type { Link } from '../links/link.ts'
import type { Network } from '../routing/network.ts'
import type { Connection, Transport } from '../transport.ts'

export const DIAL_TIMEOUT_MS = 10 * SECOND

function transportFor({ host }: Network, address: string): Transport | undefined {
  const scheme = address.slice(0, address.indexOf(':')).toLowerCase()
  return host.platform.transports.find((transport) => transport.dial && transport.schemes?.includes(scheme))
}

/** Of the addresses that a peer named, those that this node can and may dial. */
export function dialable(network: Network, addresses: Iterable<string>): string[] {
  return [...addresses].filter(
    (address) => transportFor(network, address) && withinReach(hostOf(address), network.host.reach),
  )
}

/** Runs one attempt to connect, which `signal`, the deadline or the node's end cuts short. */
export function connectWithin(
  { host, links }: Network,
  timeoutMs: number,
  connect: (signal: AbortSignal) => Promise<Connection>,
): Promise<Connection> {
  return new Promise((resolve, reject) => {
    const controller = new AbortController()
    const abort = (reason: string): void => {
      reject(new Error(reason))
      controller.abort(new Error(reason))
    }
    const timer = host.scheduler.after(timeoutMs, () => abort(`no answer within ${timeoutMs / SECOND} s`))
    const stopListening = links.closing.on(() => abort('this node was closed'))
    const attempt = async (): Promise<void> => {
      if (host.scheduler.stopped) throw new Error('this node was closed')
      const connection = await connect(controller.signal)
      if (controller.signal.aborted) connection.close()
      resolve(connection)
    }
    attempt()
      .catch(reject)
      .finally(() => {
        timer.cancel()
        stopListening()
      })
  })
}

export interface AddressDial {
  address: string
  need: number
  /** The node that must be there. */
  id?: Id
  /** The app gave this address, so it may be anywhere. */
  isBootstrap?: boolean
}

export async function dialAddress(
  network: Network,
  { address, isBootstrap, ...wanted }: AddressDial,
): Promise<Link> {
  const transport = transportFor(network, address)
  const dial = transport?.dial?.bind(transport)
  if (!transport || !dial) throw new Error('no transport of this node dials such addresses')
  const reach = isBootstrap ? 'loopback' : network.host.reach
  const connection = await connectWithin(network, DIAL_TIMEOUT_MS, (signal) =>
    dial(address, { signal, reach }),
  )
  return network.links.establish(
    connection,
    true,
    { transport: transport.name, address, isBootstrap },
    wanted,
  )
}
