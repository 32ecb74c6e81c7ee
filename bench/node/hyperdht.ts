import type { Contender } from './contender.ts'
import { portsOf, wire } from './wire.ts'

const HOST = '127.0.0.1'
const ports = portsOf(0)

export const hyperdht: Contender = async (size) => {
  const { default: HyperDht } = await import('hyperdht')
  const { default: sodium } = await import('sodium-native')
  const nodes: InstanceType<typeof HyperDht>[] = []
  for (let index = 0; index < size; index++) {
    // An empty list, since `false` or none would mean the public hosts.
    const bootstrap = index === 0 ? [] : [{ host: HOST, port: ports.of(0) }]
    const node = new HyperDht({
      bootstrap,
      host: HOST,
      port: ports.of(index),
      ephemeral: false,
      firewalled: false,
      // Off by default. It waits for silent nodes by their round trips, and not a fixed second a try.
      adaptiveTimeout: {},
    })
    nodes.push(node)
    await node.fullyBootstrapped()
    for (const socket of [node.io.serverSocket, node.io.clientSocket]) {
      const send = socket.trySend.bind(socket)
      socket.trySend = (message: Buffer, port: number, ...rest: unknown[]): void =>
        wire.carry(index, ports.nodeAt(port), () => send(message, port, ...rest))
    }
  }
  const hashOf = (bytes: Buffer): Buffer => {
    const hash = Buffer.alloc(32)
    sodium.crypto_generichash(hash, bytes)
    return hash
  }

  return (kind, writer, value) => {
    if (kind === 'immutable') {
      const hash = hashOf(value)
      const name = hash.toString('hex')
      return {
        put: () => nodes[writer].immutablePut(value),
        get: async (reader) => (await nodes[reader].immutableGet(hash))?.value,
        isHeldBy: (node) => Boolean(nodes[node]._persistent?.immutables.get(name)),
      }
    }
    const keys = HyperDht.keyPair()
    const name = hashOf(keys.publicKey).toString('hex')
    return {
      put: () => nodes[writer].mutablePut(keys, value),
      get: async (reader) => (await nodes[reader].mutableGet(keys.publicKey))?.value,
      getFirst: async (reader) => (await nodes[reader].mutableGet(keys.publicKey, { latest: false }))?.value,
      isHeldBy: (node) => Boolean(nodes[node]._persistent?.mutables.get(name)),
    }
  }
}
