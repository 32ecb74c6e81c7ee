import { nodeOf } from '@kadweb/core/internal'
import { closestNodes, MINUTE, SECOND, World } from '@kadweb/sim'
import { expect, test } from 'vitest'

test('after a split, one node that finds the other half brings its neighbours together in seconds', async () => {
  const world = new World({ seed: 1, defaults: { keep: false } })
  // Each half has a server of its own, so no tab finds the other half by going back to that.
  const [east, west] = ['wss://east.example', 'wss://west.example']
  await world.addServer({ address: east })
  const server = await world.addServer({ address: west })
  const tabs = await world.addNodes(60, (index) => ({ bootstrap: [index % 2 ? west : east] }))
  await world.advance(MINUTE)
  world.partition([server, ...tabs.filter((_, index) => index % 2)])
  await world.advance(3 * MINUTE)

  const knowsNeighbours = (tab) =>
    closestNodes(tabs, tab.id, 11)
      .slice(1)
      .every(({ dht }) => nodeOf(tab.dht).table.get(nodeOf(dht).local.id)?.failures === 0)
  const near = closestNodes(tabs, server.id)
  expect(near.filter(knowsNeighbours)).toHaveLength(0)
  world.heal()
  await world.advance(20 * SECOND)
  expect(near.filter(knowsNeighbours)).toHaveLength(near.length)
})
