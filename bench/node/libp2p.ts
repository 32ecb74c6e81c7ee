import { generateKeyPairSync, type KeyObject, sign, verify } from 'node:crypto'
import { Socket } from 'node:net'
import type { KadDHT } from '@libp2p/kad-dht'
import type { Contender } from './contender.ts'
import { checkImmutable, hashOf, joinLibp2p, nameIn, startLibp2p } from './libp2p-node.ts'
import { wire } from './wire.ts'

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
  putSocketsOnWire()
  const owners: KeyObject[] = []
  const validators = {
    immutable: checkImmutable,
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

  let entrance: string[] | undefined
  for (let index = 0; index < size; index++) {
    const node = await startLibp2p({ host: hostOf(index), size, validators, datastore: new WatchedStore() })
    dhts.push(node.services.dht)
    if (entrance) await joinLibp2p(node, entrance)
    entrance ??= node.getMultiaddrs().map(String)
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
