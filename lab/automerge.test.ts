// Automerge's own suite, in a space's room.
import { runNetworkAdapterTests } from '@automerge/automerge-repo/helpers/tests/network-adapter-tests.js'
import { KadwebAdapter } from 'kadweb/automerge'
import { createSpace, openSpace } from 'kadweb/spaces'
import { testnet } from '../packages/automerge/test/harness.ts'

runNetworkAdapterTests(async () => {
  const nodes = await testnet(3)
  const { link } = await createSpace(nodes[0])
  const adapters = []
  for (const dht of nodes) adapters.push(new KadwebAdapter(await (await openSpace(dht, link)).join()))
  return { adapters }
}, "a space's room")
