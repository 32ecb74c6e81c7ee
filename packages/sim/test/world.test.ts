import { expect, test } from 'vitest'
import { nodeCrypto } from '../../kadweb/src/node-platform.ts'
import { closestNodes, MINUTE, World } from '../src/index.ts'

async function story(options) {
  const world = new World(options)
  await world.addServer()
  const [alice, bob, ...others] = await world.addNodes(12)
  const log = []
  bob.dht.on('trace', (event) => log.push(event))
  await world.run(alice.dht.put('greeting', 'hello'))
  for (const node of [alice, ...others.slice(0, 3)]) world.kill(node)
  await world.advance(2 * MINUTE)
  const text = (await world.run(bob.dht.get('greeting'))).text()
  const nodes = world.everyone.map(({ dht, host }) => [dht.id, dht.stats(), dht.buckets(), host.traffic])
  return { text, log, nodes, endMs: world.nowMs, events: world.scheduler.events }
}

test('one seed replays a run exactly, and another gives another run', async () => {
  const [first, again, other] = await Promise.all([7, 7, 8].map((seed) => story({ seed, loss: 0.02 })))
  expect(first.text).toBe('hello')
  expect(again).toEqual(first)
  expect(other.nodes).not.toEqual(first.nodes)
})

test('real cryptography can take the place of the stand-in', async () => {
  expect((await story({ crypto: nodeCrypto })).text).toBe('hello')
})

test('a node and a server restart with their ids and addresses', async () => {
  const world = new World()
  const server = await world.addServer()
  const node = await world.addNode()
  await world.close(node)
  world.kill(server)
  expect(world.everyone).toEqual([])
  const newServer = await world.addServer({ storage: server.storage, address: server.dht.addresses[0] })
  const newNode = await world.addNode({ storage: node.storage })
  expect([newServer.id, newNode.id]).toEqual([server.id, node.id])
})

test('the true closest nodes are ordered by all 160 bits', () => {
  const nodes = ['f0', '03', '01', '02'].map((end) => ({ id: end.padStart(40, 'a') }))
  const closest = closestNodes(nodes, '03'.padStart(40, 'a'), 3)
  expect(closest.map(({ id }) => id.slice(-2))).toEqual(['03', '02', '01'])
})
