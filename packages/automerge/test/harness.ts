import { Repo } from '@automerge/automerge-repo'
import { KadwebAdapter } from 'kadweb/automerge'
import { joinRoom } from 'kadweb/rooms'
import { createTestnet } from 'kadweb/testing'
import { expect, onTestFinished } from 'vitest'

/** Nodes on loopback WebSockets, which close with the test. */
export async function testnet(size: number) {
  const { nodes, close } = await createTestnet(size)
  onTestFinished(close)
  return nodes
}

export async function roomsOf(size: number) {
  const rooms = []
  for (const dht of await testnet(size)) rooms.push(await joinRoom(dht, 'documents'))
  await expect.poll(() => rooms.every((room) => room.peers.size === size - 1)).toBe(true)
  return rooms
}

export function repoIn(room, config = {}) {
  return new Repo({ network: [new KadwebAdapter(room)], ...config })
}
