// One host's node of one DHT, in a process of its own.
import { randomBytes } from 'node:crypto'
import { whenSettled } from '@kadweb/core'
import { createDht } from 'kadweb'
import { K } from '../node/contender.ts'
import { checkImmutable, hashOf, joinLibp2p, startLibp2p } from '../node/libp2p-node.ts'

export const VALUE_BYTES = 60_000

interface Setup {
  ip: string
  size: number
  /** The first node has none, and listens. */
  bootstrap: string[]
  /** It holds nothing, and so has to ask. */
  isClient: boolean
}

interface Running {
  addresses: string[]
  put(value: Uint8Array): Promise<{ name: string; confirmed: number }>
  /** Resolves to a value that has been checked against its name. */
  get(name: string): Promise<Uint8Array | undefined>
}

async function kadweb({ ip, bootstrap, isClient }: Setup): Promise<Running> {
  const listen = bootstrap.length === 0 ? { port: 0, host: ip } : undefined
  const dht = await createDht({ k: K, bootstrap, listen, client: isClient })
  await whenSettled(dht)
  return {
    addresses: [...dht.addresses],
    async put(value) {
      const { hash, replicas } = await dht.putImmutable(value)
      return { name: hash, confirmed: replicas }
    },
    get: (name) => dht.getImmutable(name),
  }
}

async function libp2p({ ip, size, bootstrap, isClient }: Setup): Promise<Running> {
  const validators = { immutable: checkImmutable }
  const node = await startLibp2p({ host: ip, size, validators, clientMode: isClient })
  if (bootstrap.length > 0) await joinLibp2p(node, bootstrap)
  const { dht } = node.services
  return {
    addresses: node.getMultiaddrs().map(String),
    async put(value) {
      const name = `/immutable/${hashOf(value)}/`
      let confirmed = 0
      for await (const event of dht.put(Buffer.from(name), value))
        if (event.name === 'PEER_RESPONSE' && event.messageName === 'PUT_VALUE') confirmed++
      return { name, confirmed }
    },
    async get(name) {
      for await (const event of dht.get(Buffer.from(name))) {
        if (event.name !== 'PEER_RESPONSE' || !event.record) continue
        await checkImmutable(Buffer.from(name), event.record.value)
        return event.record.value
      }
      return undefined
    },
  }
}

export const CONTENDERS = { kadweb, libp2p }
export type Name = keyof typeof CONTENDERS

let running: Running

export const peer = {
  async start({ name, ...setup }: Setup & { name: Name }): Promise<string[]> {
    running = await CONTENDERS[name](setup)
    return running.addresses
  },
  async put(): Promise<{ ms: number; name: string; confirmed: number }> {
    const value = randomBytes(VALUE_BYTES)
    const startedAt = performance.now()
    const written = await running.put(value)
    return { ...written, ms: performance.now() - startedAt }
  },
  async get(name: string): Promise<{ ms: number; isFound: boolean }> {
    const startedAt = performance.now()
    const value = await running.get(name)
    return { isFound: value !== undefined, ms: performance.now() - startedAt }
  },
}
