import { HOUR, MINUTE, SECOND, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { Membership } from '../src/local/membership.ts'
import { inPool } from '../src/util/pool.ts'
import { inner, network } from './support.ts'

test('a node goes from lost to settled, and starts over when its role or its links change', () => {
  const membership = new Membership({ now: () => 0 }, false)
  const stageAfter = (...steps) => {
    for (const step of steps) membership.step(step)
    return membership.stage
  }
  expect(stageAfter('finish', 'introduce')).toBe('lost')
  expect(stageAfter('locate', 'introduce', 'finish')).toBe('settled')
  membership.become('serving')
  expect([membership.stage, membership.isJoining]).toEqual(['located', true])
  expect(stageAfter('finish', 'check', 'finish')).toBe('settled')
  expect(stageAfter('loseLinks')).toBe('lost')
  membership.become('retired')
  membership.become('serving')
  expect([membership.role, membership.isRouter]).toEqual(['retired', false])
})

test('TURN credentials stay fresh for peers that the server has shed', async () => {
  const world = new World({ seed: 2, defaults: { maxLinks: 4 } })
  const offerIceServers = () => [{ urls: 'turn:{host}', username: String(world.nowMs), credential: 'x' }]
  await world.addServer({ offerIceServers })
  const nodes = await world.addNodes(12)
  await world.advance(7 * HOUR)
  for (const node of nodes)
    expect(world.nowMs - Number(inner(node).links.offeredIceServers[0].username)).toBeLessThan(2.1 * HOUR)
})

test('a pool takes up work that its work adds, however few items it began with', async () => {
  const items = [1]
  const done = []
  await inPool(items, 4, async (item) => {
    await null
    if (done.push(item) < 3) items.push(item + 1)
  })
  expect(done).toEqual([1, 2, 3])
})

test('a full server that names a full one that names a free one is a way in', async () => {
  const world = new World({ seed: 1 })
  const servers = [await world.addServer(), await world.addServer(), await world.addServer()]
  await world.advance(MINUTE)
  for (const [index, server] of servers.slice(0, 2).entries()) {
    const { links } = inner(server)
    links.knownAddresses.clear()
    links.knownAddresses.set('next', servers[index + 1].dht.addresses[0])
    inner(server).local.config.maxLinks = links.size
    inner(server).local.config.guestLinks = 0
    for (const link of links.all()) links.pinned.set(link.id, 1)
  }
  const { dht } = await world.addNode({ bootstrap: servers[0].dht.addresses, client: true })
  expect(dht.links().map(({ id }) => id)).toEqual([servers[2].id])
  // The server that the app named is its keeper, though it had no room.
  expect(inner({ dht }).keepers.ids).toContain(inner(servers[0]).local.id)
})

test("a ping that the peer's rate limit dropped does not end a healthy link", async () => {
  const { world, nodes } = await network(2)
  const [here, there] = nodes.map(inner)
  const link = here.links.get(there.local.id)
  const { requestBudget } = there.links.get(here.local.id)
  const { take } = requestBudget
  requestBudget.take = () => 1
  link.ping()
  await world.advance(SECOND)
  requestBudget.take = take
  await world.advance(5 * MINUTE)
  expect(link.closed).toBe(false)
})

test('hedges counts only requests that were sent again', async () => {
  const { world, nodes, run } = await network(6)
  const { dht } = nodes[0]
  let sentAgain = 0
  dht.on('trace', (event) => {
    if (event.type === 'ask' && event.hedge) sentAgain++
  })
  const before = dht.stats().hedges
  for (const node of world.everyone) if (node !== nodes[0]) node.host.freeze()
  const put = dht.put('key', 'value')
  await world.advance(600)
  expect(dht.stats().hedges - before).toBe(sentAgain)
  expect(sentAgain).toBeGreaterThan(0)
  for (const node of world.everyone) node.host.thaw()
  await run(put)
})
