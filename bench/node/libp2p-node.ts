// One libp2p node with kad-dht, set up alike for every suite. It is loaded only by the process that runs it.
import { createHash } from 'node:crypto'
import type { KadDHT, Validators } from '@libp2p/kad-dht'
import type { Libp2p, Libp2pOptions } from 'libp2p'
import { K } from './contender.ts'

const PORT = 19_000

export type Libp2pNode = Libp2p<{ dht: KadDHT }>

export interface Libp2pSetup {
  host: string
  /** Of the whole network. */
  size: number
  /** By the first part of a key, such as `/immutable/NAME/`. */
  validators: Validators
  datastore?: Libp2pOptions['datastore']
  clientMode?: boolean
}

export const hashOf = (value: Uint8Array): string => createHash('sha256').update(value).digest('hex')
export const nameIn = (key: Uint8Array): string => Buffer.from(key).toString().split('/')[2] as string

export async function checkImmutable(key: Uint8Array, value: Uint8Array): Promise<void> {
  if (nameIn(key) !== hashOf(value)) throw new Error('wrong hash')
}

export async function startLibp2p(setup: Libp2pSetup): Promise<Libp2pNode> {
  const { host, size, validators, datastore, clientMode = false } = setup
  const { createLibp2p } = await import('libp2p')
  const { kadDHT, passthroughMapper } = await import('@libp2p/kad-dht')
  const { tcp } = await import('@libp2p/tcp')
  const { noise } = await import('@chainsafe/libp2p-noise')
  const { yamux } = await import('@chainsafe/libp2p-yamux')
  const { identify } = await import('@libp2p/identify')
  const { ping } = await import('@libp2p/ping')
  const dialOpts = { noDelay: true, localAddress: host }
  return createLibp2p({
    addresses: { listen: [`/ip4/${host}/tcp/${PORT}`] },
    transports: [tcp({ dialOpts })],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    datastore,
    connectionManager: { inboundConnectionThreshold: size, maxIncomingPendingConnections: size },
    // Otherwise it pings every connection every 10 s, which in one process starves the lookups.
    connectionMonitor: { enabled: false },
    services: {
      identify: identify(),
      ping: ping(),
      dht: kadDHT({
        kBucketSize: K,
        clientMode,
        peerInfoMapper: passthroughMapper,
        allowQueryWithZeroPeers: true,
        validators,
        selectors: { immutable: () => 0, signed: () => 0 },
      }),
    },
  })
}

export async function joinLibp2p(node: Libp2pNode, addresses: string[]): Promise<void> {
  const { multiaddr } = await import('@multiformats/multiaddr')
  const dht = node.services.dht as KadDHT & { routingTable: { size: number } }
  await node.dial(addresses.map((address) => multiaddr(address)))
  while (dht.routingTable.size === 0) await new Promise((resolve) => setTimeout(resolve, 1))
  for await (const _ of dht.getClosestPeers(node.peerId.toMultihash().bytes));
}
