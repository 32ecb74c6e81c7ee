// Rooms on the simulator's clock.
import { nodeOf } from '@kadweb/core/internal'
import { decode, encode } from '@kadweb/core/toolkit'
import { World } from '@kadweb/sim'
import { joinRoom } from 'kadweb/rooms'
import { expect, onTestFinished } from 'vitest'
import { frame } from '../src/wire.ts'

export async function site(size: number, nodeOptions = {}, worldOptions = {}) {
  const world = new World({ seed: 1, ...worldOptions })
  await world.addServer()
  const nodes = await world.addNodes(size, nodeOptions)
  const faults = []
  for (const { dht } of nodes)
    dht.on('warning', ({ code, cause }) => code === 'INTERNAL' && faults.push(cause))
  onTestFinished(() => expect(faults).toEqual([]))
  return { world, nodes }
}

/** A node in a room, with all that it has heard. */
export function listening(node, room) {
  const member = {
    ...node,
    room,
    messages: [],
    left: [],
    from: ({ id }) => member.messages.flatMap(({ from, data }) => (from === id ? [data] : [])),
  }
  room.on('message', (message) => member.messages.push({ ...message, atMs: node.host.monotonic() }))
  room.on('leave', ({ id }) => member.left.push(id))
  return member
}

export const join = async (node, options = {}, name = 'lobby') =>
  listening(node, await joinRoom(node.dht, name, options))

export const allSee = (members) =>
  members.every(
    ({ id, room }) =>
      room.peers.size === members.length - 1 &&
      members.every((other) => other.id === id || room.peers.has(other.id)),
  )

/** All join, and the edges of their arrival give way to the lasting ones. */
export async function gather(world, nodes) {
  const members = await world.run(Promise.all(nodes.map((node) => join(node))))
  await world.until(() => allSee(members), 20_000)
  await world.advance(8000)
  return members
}

/** Converts a count of the bytes that came out of a rewriting into that of the bytes that went in. */
function rewritten() {
  const totals = [{ given: 0, made: 0 }]
  return {
    note(given: Uint8Array, made: Uint8Array[]) {
      const last = totals.at(-1)
      totals.push({
        given: last.given + given.length,
        made: made.reduce((sum, { length }) => sum + length, last.made),
      })
    },
    givenFor: (bytes: number) => totals.findLast(({ made }) => made <= bytes).given,
  }
}

/**
 * Makes a node misbehave: `change` sees each frame that it sends, and returns the frames or bytes to send in its
 * place. Acknowledgements are converted both ways, or the node's own code would hang up and end the misbehaviour.
 */
export function meddle({ dht }, change = (outgoing, _peer) => [outgoing]) {
  const wrap = (channel) => {
    const { send } = channel
    const messages = channel[Symbol.asyncIterator]()
    const [out, back] = [rewritten(), rewritten()]
    let isHello = true
    channel.send = async (bytes) => {
      const outgoing = isHello ? undefined : decode(frame, bytes)
      isHello = false
      if (!outgoing) return send(bytes)
      const sent = change(
        { ...outgoing, acknowledged: back.givenFor(outgoing.acknowledged) },
        channel.peer,
      ).map((each) => (each instanceof Uint8Array ? each : encode(frame, each)))
      out.note(bytes, sent)
      await Promise.all(sent.map((each) => send(each)))
    }
    channel[Symbol.asyncIterator] = async function* () {
      const hello = await messages.next()
      if (hello.done) return
      yield hello.value
      for await (const bytes of { [Symbol.asyncIterator]: () => messages }) {
        const incoming = decode(frame, bytes)
        const made = incoming
          ? encode(frame, { ...incoming, acknowledged: out.givenFor(incoming.acknowledged) })
          : bytes
        back.note(bytes, [made])
        yield made
      }
    }
    return channel
  }
  const { channels } = nodeOf(dht)
  const [connect, accept] = [channels.connect.bind(channels), dht.accept]
  channels.connect = async (...terms) => wrap(await connect(...terms))
  dht.accept = (protocol, onChannel) => accept(protocol, (channel) => onChannel(wrap(channel)))
}

export const range = (length: number) => Array.from({ length }, (_, index) => index)

export const patterned = (size: number) => new Uint8Array(size).map((_, at) => at % 251)

export const isSame = (a, b) => a instanceof Uint8Array && Buffer.compare(a, b) === 0
