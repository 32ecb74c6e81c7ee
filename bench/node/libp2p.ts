import { createHash, generateKeyPairSync, type KeyObject, sign, verify } from 'node:crypto'
import { Socket } from 'node:net'
import type { KadDHT } from '@libp2p/kad-dht'
import { type Contender, K } from './contender.ts'
import { wire } from './wire.ts'

const PORT = 19_000
const SIGNATURE_BYTES = 64
/** As many replicas as kadweb compares. */
const SIGNED_COPIES = 3

/** Each node has a loopback address of its own, by which its sockets are known. */
const hostOf = (node: number): string => `127.1.${Math.floor(node / 250)}.${(node % 250) + 1}`

function nodeAt(host: string): number {
  const [, , high = 0, low = 0] = host.split('.').map(Number)
  return high * 250 + low - 1
}

function putSocketsOnWire(): void {
  const { write } = Socket.prototype
  Socket.prototype.write = function (this: Socket, data: Uint8Array | string): boolean {
    const { localAddress, remoteAddress } = this
    if (!localAddress || !remoteAddress) return write.call(this, data)
    wire.carry(nodeAt(localAddress), nodeAt(remoteAddress), () => this.writable && write.call(this, data))
    return true
  }
}

export const libp2p: Contender = async (size) => {
  const [
    { createLibp2p },
    { kadDHT, passthroughMapper },
    { tcp },
    { noise },
    { yamux },
    { identify },
    { ping },
  ] = await Promise.all([
    import('libp2p'),
    import('@libp2p/kad-dht'),
    import('@libp2p/tcp'),
    import('@chainsafe/libp2p-noise'),
    import('@chainsafe/libp2p-yamux'),
    import('@libp2p/identify'),
    import('@libp2p/ping'),
  ])
  putSocketsOnWire()
  const owners: KeyObject[] = []
  const hashOf = (value: Uint8Array): string => createHash('sha256').update(value).digest('hex')
  const nameIn = (key: Uint8Array): string => Buffer.from(key).toString().split('/')[2] as string
  const validators = {
    async immutable(key: Uint8Array, value: Uint8Array): Promise<void> {
      if (nameIn(key) !== hashOf(value)) throw new Error('wrong hash')
    },
    async signed(key: Uint8Array, value: Uint8Array): Promise<void> {
      const owner = owners[Number(nameIn(key))] as KeyObject
      if (!verify(null, value.subarray(SIGNATURE_BYTES), owner, value.subarray(0, SIGNATURE_BYTES)))
        throw new Error('wrong signature')
    },
  }

  const dhts: KadDHT[] = []
  const holders = new Map<string, Set<number>>()
  const holdersOf = (name: string): Set<number> =>
    holders.get(name) ?? (holders.set(name, new Set()).get(name) as Set<number>)
  const { MemoryDatastore } = await import('datastore-core')
  /** Its interface may be asynchronous, and the benchmark must know who holds what at a given instant. */
  class WatchedStore extends MemoryDatastore {
    node = dhts.length
    override put(...args: Parameters<InstanceType<typeof MemoryDatastore>['put']>) {
      const name = /\/(immutable|signed)\/[0-9a-f]+\//.exec(Buffer.from(args[1]).toString('latin1'))?.[0]
      if (name) holdersOf(name).add(this.node)
      return super.put(...args)
    }
  }

  let entrance: Awaited<ReturnType<typeof createLibp2p>> | undefined
  for (let index = 0; index < size; index++) {
    const dialOpts = { noDelay: true, localAddress: hostOf(index) }
    const node = await createLibp2p({
      addresses: { listen: [`/ip4/${hostOf(index)}/tcp/${PORT}`] },
      transports: [tcp({ dialOpts })],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      datastore: new WatchedStore(),
      connectionManager: { inboundConnectionThreshold: size, maxIncomingPendingConnections: size },
      // Otherwise it pings every connection every 10 s, which in one process starves the lookups.
      connectionMonitor: { enabled: false },
      services: {
        identify: identify(),
        ping: ping(),
        dht: kadDHT({
          kBucketSize: K,
          clientMode: false,
          peerInfoMapper: passthroughMapper,
          allowQueryWithZeroPeers: true,
          validators,
          selectors: { immutable: () => 0, signed: () => 0 },
        }),
      },
    })
    const { dht } = node.services
    dhts.push(dht)
    if (!entrance) entrance = node
    else {
      await node.dial(entrance.getMultiaddrs())
      while ((dht as KadDHT & { routingTable: { size: number } }).routingTable.size === 0)
        await new Promise((resolve) => setTimeout(resolve, 1))
      for await (const _ of dht.getClosestPeers(node.peerId.toMultihash().bytes));
    }
  }

  return (kind, writer, value) => {
    const keys = kind === 'signed' ? generateKeyPairSync('ed25519') : undefined
    const name = `/${kind}/${keys ? owners.push(keys.publicKey) - 1 : hashOf(value)}/`
    const key = new TextEncoder().encode(name)
    return {
      async put() {
        const stored = keys ? Buffer.concat([sign(null, value, keys.privateKey), value]) : value
        for await (const _ of (dhts[writer] as KadDHT).put(key, stored));
      },
      // Left to itself it runs the whole lookup, so it is stopped once it has seen enough.
      async get(reader) {
        let found: Uint8Array | undefined
        let copies = 0
        for await (const event of (dhts[reader] as KadDHT).get(key)) {
          if (event.name !== 'PEER_RESPONSE' || !event.record) continue
          if (!found) await validators[kind](key, event.record.value)
          found ??= event.record.value
          if (!keys || ++copies === SIGNED_COPIES) break
        }
        return keys ? found?.subarray(SIGNATURE_BYTES) : found
      },
      isHeldBy: (node) => holdersOf(name).has(node),
    }
  }
}
