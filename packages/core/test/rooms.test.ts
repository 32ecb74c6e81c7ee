import { MINUTE } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { network } from './support.ts'

test('a member is listed while it lives, and not after it leaves, closes or dies', async () => {
  const { world, nodes, run } = await network(8)
  const [stays, leaves, closes, dies, asker] = nodes
  const members = async () => (await run(asker.dht.findPeers('room'))).sort()
  const ids = (...listed) => listed.map(({ id }) => id).sort()
  expect(await members()).toEqual([])
  for (const node of [stays, leaves, closes, dies, asker]) await run(node.dht.announce('room'))
  expect(await members()).toEqual(ids(stays, leaves, closes, dies))
  await run(leaves.dht.unannounce('room'))
  await world.close(closes)
  expect(await members()).toEqual(ids(stays, dies))
  world.kill(dies)
  await world.advance(10 * MINUTE)
  expect(await members()).toEqual(ids(stays))
  expect(await run(asker.dht.get('room'))).toBeUndefined()
})

test('a big room gives a random sample', async () => {
  const { world, nodes, run } = await network(3)
  const members = await world.addNodes(80, { client: true, reachesOnlyServers: true })
  await run(Promise.all(members.map(({ dht }) => dht.announce('hall'))))
  const samples = []
  for (let round = 0; round < 6; round++) samples.push(await run(nodes[0].dht.findPeers('hall')))
  expect(samples.map((sample) => new Set(sample).size)).toEqual(Array(6).fill(64))
  expect(new Set(samples.flat())).toEqual(new Set(members.map(({ id }) => id)))
})
