import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { NotFound } from '../cli/failure.ts'
import { print } from '../cli/output.ts'

export const peers = command({
  operands: ['[ROOM]'],
  summary: 'List the nodes in a room, or a sample of the whole network',
  examples: ['kadweb peers', 'kadweb peers lobby --json'],
  flags: clientFlags,

  async run(invocation) {
    const { json } = invocation
    const [room] = invocation.operands
    await withClient(invocation, {}, async (dht, signal) => {
      // This node's id is new and random, so its neighbours are a random part of the network.
      const ids =
        room === undefined
          ? (await dht.findNode(dht.id, { signal })).map((node) => node.id)
          : await dht.findPeers(room, { signal })
      if (!ids.length) throw new NotFound(`Not found: nobody is in ${room ? `"${room}"` : 'the network'}.`)
      const links = dht.links()
      for (const id of ids) {
        const address = links.find((link) => link.id === id)?.address
        await print(json, { id, address }, address && process.stdout.isTTY ? `${id}  ${address}` : id)
      }
    })
  },
})
