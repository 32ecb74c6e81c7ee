// Automerge's own suite, with a node on real sockets behind each adapter. The lab runs it in a space's room.
import { runNetworkAdapterTests } from '@automerge/automerge-repo/helpers/tests/network-adapter-tests.js'
import { KadwebAdapter } from 'kadweb/automerge'
import { roomsOf } from './harness.ts'

runNetworkAdapterTests(
  async () => ({ adapters: (await roomsOf(3)).map((room) => new KadwebAdapter(room)) }),
  'a named room',
)
