import { nodeOf } from '@kadweb/core/internal'
import { encode } from '@kadweb/core/toolkit'
import { SECOND, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { Edge } from '../src/edge.ts'
import { frame, hello } from '../src/wire.ts'

test('a member that is slow to read still gets the last frames of one that has left', async () => {
  const world = new World({ seed: 1 })
  await world.addServer()
  const [leaver, reader] = await world.addNodes(2)
  const { scheduler } = nodeOf(reader.dht).local
  const tag = 'abcdefgh'
  const received = []
  let edge: Edge
  const owner = {
    greeted: () => true,
    changed() {},
    load() {},
    async received(_, { lastDirect }) {
      await scheduler.sleep(SECOND)
      received.push(lastDirect)
      edge.flush(true)
    },
  }
  reader.dht.on('channel', (channel) => {
    edge = new Edge({ scheduler }, owner, channel, false)
    edge.tag = tag
  })
  const channel = await world.run(leaver.dht.connect(reader.id))
  const empty = { haves: [], states: [], parts: [], directs: [], acknowledged: 0 }
  void channel.send(encode(hello, { tag, proof: new Uint8Array(16) }))
  for (const lastDirect of [1, 2, 3]) void channel.send(encode(frame, { ...empty, lastDirect }))
  await world.run(channel.close())
  await world.advance(5 * SECOND)
  expect([received, edge.isOpen]).toEqual([[1, 2, 3], false])
})
