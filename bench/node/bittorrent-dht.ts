import { createHash } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { promisify } from 'node:util'
import type { Contender } from './contender.ts'
import { portsOf, wire } from './wire.ts'

const HOST = '127.0.0.1'
const ports = portsOf(1)

function socketOverWire(node: number): unknown {
  const socket = createSocket('udp4')
  const send = socket.send.bind(socket)
  return Object.assign(socket, {
    send: (message: Uint8Array, offset: number, length: number, port: number, host: string): void =>
      wire.carry(node, ports.nodeAt(port), () => send(message, offset, length, port, host)),
  })
}

export const bittorrentDht: Contender = async (size) => {
  const { default: Client } = await import('bittorrent-dht')
  // It brings no Ed25519 of its own, so it gets the fastest that there is.
  const { default: sodium } = await import('sodium-native')
  const nodes: InstanceType<typeof Client>[] = []
  for (let index = 0; index < size; index++) {
    const node = new Client({
      // None would mean the public hosts.
      bootstrap: index === 0 ? false : [`${HOST}:${ports.of(0)}`],
      socket: socketOverWire(index),
      verify: sodium.crypto_sign_verify_detached,
      maxValues: 100_000,
    })
    nodes.push(node)
    node.listen(ports.of(index), HOST)
    await once(node, index === 0 ? 'listening' : 'ready')
  }

  const signed = (v: Buffer): { record: object; hashed: Buffer } => {
    const [k, secret] = [Buffer.alloc(32), Buffer.alloc(64)]
    sodium.crypto_sign_keypair(k, secret)
    const sign = (message: Uint8Array): Buffer => {
      const signature = Buffer.alloc(64)
      sodium.crypto_sign_detached(signature, message, secret)
      return signature
    }
    return { record: { k, v, seq: 1, sign }, hashed: k }
  }
  return (kind, writer, v) => {
    const { record, hashed } =
      kind === 'signed'
        ? signed(v)
        : { record: { v }, hashed: Buffer.concat([Buffer.from(`${v.length}:`), v]) }
    const hash = createHash('sha1').update(hashed).digest()
    const name = hash.toString('hex')
    return {
      put: () => promisify(nodes[writer].put).call(nodes[writer], record),
      get: async (reader) =>
        (await promisify(nodes[reader].get).call(nodes[reader], hash, { cache: false }))?.v,
      isHeldBy: (node) => Boolean(nodes[node]._values.peek(name)),
    }
  }
}
