// Automerge's own suite, with a node on real sockets behind each adapter.
import { runNetworkAdapterTests } from '@automerge/automerge-repo/helpers/tests/network-adapter-tests.js'
import { KadwebAdapter } from 'kadweb/automerge'
import { createSpace, openSpace } from 'kadweb/spaces'
import { roomsOf, testnet } from './harness.ts'

const adaptersFor = (rooms) => ({ adapters: rooms.map((room) => new KadwebAdapter(room)) })

runNetworkAdapterTests(async () => adaptersFor(await roomsOf(3)), 'a named room')

runNetworkAdapterTests(async () => {
  const nodes = await testnet(3)
  const { link } = await createSpace(nodes[0])
  const rooms = []
  for (const dht of nodes) rooms.push(await (await openSpace(dht, link)).join())
  return adaptersFor(rooms)
}, "a space's room")
