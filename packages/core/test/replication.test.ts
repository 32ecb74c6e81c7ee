import { memoryStorage } from '@kadweb/core'
import { Bill, HOUR, MINUTE } from '@kadweb/sim'
import { expect, test, vi } from 'vitest'
import { chooseId } from '../../sim/src/chosen-ids.ts'
import { distanceShare, flipBit, idFrom, idToHex, sharedBits, withPrefix } from '../src/addressing/id.ts'
import { cacheLifetimeMs } from '../src/replica/cache.ts'
import { fromHex } from '../src/util/bytes.ts'
import { FIND_NODE, PING, STORE, SYNC } from '../src/wire/messages.ts'
import {
  byDistance,
  heldBy,
  holders,
  inner,
  intercept,
  network,
  replicasOf,
  spyOnRequests,
} from './support.ts'

const K = 5

/** A network with one record, whose publisher has gone. */
async function withRecord(size, options = {}) {
  const made = await network(size, { k: K, maxLinks: 10, keep: false, ...options })
  const { world, run } = made
  const publisher = await world.addNode({ client: true })
  await run(publisher.dht.put('key', 'value'))
  const { id } = heldBy(publisher, 'key')
  await world.close(publisher)
  await world.advance(5000)
  const replicas = () => byDistance(world, id).slice(0, K)
  return { ...made, replicas, isWhole: () => replicas().every((node) => heldBy(node, 'key')) }
}

test('§2.5: a closer newcomer fetches a record once, and holds it no longer than the others do', async () => {
  const { world, replicas, isWhole } = await withRecord(8)
  const heldOn = (node) => inner(node).store.entries([...inner(node).store.keys()][0])[0].record.keptUntil
  const keptUntil = heldOn(replicas()[0])
  await world.advance(HOUR)
  let handovers = 0
  for (let joined = 0; joined < 10; joined++) {
    const [newcomer] = await world.addNodes(1)
    await world.advance(5000)
    expect(isWhole()).toBe(true)
    handovers += Number(replicas().includes(newcomer))
  }
  expect(handovers).toBeGreaterThan(1)
  expect(new Set(replicas().map(heldOn))).toEqual(new Set([keptUntil]))
})

test('§2.5: a silent loss is mended within minutes, without a lookup', async () => {
  const { world, replicas, isWhole } = await withRecord(9)
  await world.advance(3 * MINUTE)
  const lookups = []
  spyOnRequests(replicas(), FIND_NODE, ({ content }) => lookups.push(idToHex(content.target)))
  const key = heldBy(replicas()[0], 'key').id
  await replicas()[2].dht.clear()
  await world.until(isWhole, 3 * MINUTE)
  expect(lookups).not.toContain(key)
})

test('a newcomer downloads what the network holds once, however many neighbours have it', async () => {
  const { world, nodes, run } = await network(12, { keep: false }, { uplinks: [] })
  await run(
    Promise.all(Array.from({ length: 500 }, (_, at) => nodes[0].dht.put(`${at}`, world.random.bytes(1000)))),
  )
  const [newcomer] = await world.addNodes(1)
  await world.advance(MINUTE)
  expect(newcomer.dht.held()).toHaveLength(500)
  expect(newcomer.host.traffic.bytesReceived).toBeLessThan(500 * 1150 * 1.3)
})

test('a holder does not go through its records again for every page that a newcomer fetches', async () => {
  const { world, server, run } = await network(1, { keep: false }, { uplinks: [] })
  await run(
    Promise.all(Array.from({ length: 100 }, (_, at) => server.dht.put(`${at}`, world.random.bytes(50_000)))),
  )
  for (const node of world.nodes) await world.close(node)
  await world.advance(MINUTE)
  const walks = vi.spyOn(inner(server).store, 'keys')
  const [newcomer] = await world.addNodes(1)
  await world.until(() => newcomer.dht.held().length === 100, MINUTE)
  // A page has two of them.
  expect(walks.mock.calls.length).toBeLessThan(25)
})

test('a node with millions of records still answers a newcomer', async () => {
  const { world, server, run } = await network(1, { keep: false })
  await run(server.dht.put('key', 'value'))
  for (const node of world.nodes) await world.close(node)
  await world.advance(MINUTE)
  inner(server).store.count += 5_000_000
  const [newcomer] = await world.addNodes(1)
  await world.until(() => heldBy(newcomer, 'key'), MINUTE)
  expect(heldBy(newcomer, 'key').reason).toBe('replica')
})

test.each([
  ['has no room for', { maxStorageBytes: 100_000 }],
  ['does not admit', { admit: ({ key }) => key.endsWith('0') }],
])('what a node %s is not sent to it again and again', async (_, options) => {
  const { world, nodes, run } = await network(5, { keep: false }, { uplinks: [] })
  await run(
    Promise.all(
      Array.from({ length: 400 }, (_, at) => nodes[at % 5].dht.put(`${at}`, world.random.bytes(1000))),
    ),
  )
  const [picky] = await world.addNodes(1, options)
  await world.advance(2 * MINUTE)
  const bill = new Bill(world)
  await world.advance(20 * MINUTE)
  expect(picky.dht.held().length).toBeGreaterThan(20)
  expect(bill.of(picky).bytesReceived).toBeLessThan(150_000)
})

test('replicas that have yet to catch up do not pass their old copies for the newest', async () => {
  const { world, nodes, run } = await network(10, { keep: false })
  await run(nodes[0].dht.put('key', 'old'))
  await world.advance(1000)
  const away = nodes.slice(3)
  for (const node of away) await world.close(node)
  await run(nodes[0].dht.put('key', 'new'))
  // As on slow uplinks, their sync has yet to get through.
  for (const node of world.everyone)
    intercept(node, (message) => (message.type === SYNC.type ? undefined : message))
  const back = []
  for (const { storage } of away) back.push(await world.addNode({ storage }))
  const entries = await run(Promise.all(back.map(({ dht }) => dht.get('key'))))
  expect(entries.map((entry) => entry.text())).toEqual(back.map(() => 'new'))
})

test('a node that has been pushed out of the replicas lets the record go', async () => {
  const { world, isWhole } = await withRecord(5)
  await world.addNodes(14)
  await world.advance(MINUTE)
  const before = holders(world, 'key').length
  await world.advance(65 * MINUTE)
  expect(isWhole()).toBe(true)
  const due = replicasOf(world, heldBy(holders(world, 'key')[0], 'key').id)
  expect(holders(world, 'key').filter((node) => !due.includes(node))).toEqual([])
  expect(holders(world, 'key').length).toBeLessThan(before)
})

test('replicas that die silently are replaced within minutes, until none of the first is left', async () => {
  const { world, server, replicas, isWhole } = await withRecord(20)
  for (let round = 0; round < 3; round++) {
    for (const node of replicas()
      .filter((node) => node !== server)
      .slice(0, 3))
      world.kill(node)
    expect(await world.until(isWhole, 4 * MINUTE, 2000)).toBeGreaterThan(0)
  }
})

test('when a subtree is left with fewer than k, those beside it learn that they are its replicas', async () => {
  const { world, nodes, run } = await network(60, { k: 8, maxLinks: 8, keep: false })
  const publisher = await world.addNode({ client: true })
  const keys = Array.from({ length: 60 }, (_, at) => `key ${at}`)
  await run(Promise.all(keys.map((key) => publisher.dht.put(key, 'value'))))
  const ids = keys.map((key) => heldBy(publisher, key).id)
  await world.close(publisher)
  // A quarter of the id space keeps five nodes.
  for (const node of nodes.filter(({ id }) => id < '4').slice(5)) world.kill(node)
  await world.advance(5 * MINUTE)
  const isShort = (key, at) =>
    byDistance(world, ids[at])
      .slice(0, 8)
      .some((node) => !heldBy(node, key))
  expect(keys.filter(isShort)).toEqual([])
})

test('a record reaches its replicas from a node that returns amid a crowd, and is no longer one of them', async () => {
  const { world, replicas, isWhole } = await withRecord(2)
  const { id } = heldBy(replicas()[0], 'key')
  const [holder] = world.nodes
  for (const node of world.everyone) if (node !== holder) await node.dht.clear()
  world.kill(holder)
  for (let joined = 0; joined < 25; joined++) {
    const storage = memoryStorage()
    if (joined < 2 * K)
      await chooseId(
        storage,
        world.random,
        idFrom(fromHex(id)),
        distanceShare(inner(holder).local.id, idFrom(fromHex(id))),
      )
    await world.addNode({ storage })
  }
  await world.advance(MINUTE)
  await world.addNode({ storage: holder.storage })
  await world.until(isWhole, 10_000)
})

test('a node that closes has handed its records on by the time it is gone', async () => {
  const { world, server, replicas, isWhole } = await withRecord(14)
  for (let round = 0; round < 5; round++) {
    await world.close(replicas().find((node) => node !== server))
    expect(isWhole()).toBe(true)
    await world.advance(3000)
  }
})

test('§2.3: the last node that lacked an immutable value caches it for a while; signed ones are never cached', async () => {
  const { world, nodes, run } = await network(30, { k: 3, maxLinks: 8 })
  const { hash } = await run(nodes[0].dht.putImmutable('popular'))
  await run(nodes[0].dht.put('signed', 'popular'))
  await world.advance(2000)
  const lastForwarders = new Set()
  for (const node of nodes.slice(1)) {
    const stop = node.dht.on(
      'trace',
      ({ result, path }) => result === 'value' && path.length > 0 && lastForwarders.add(path.at(-1)),
    )
    await run(node.dht.getImmutable(hash))
    stop()
    await run(node.dht.get('signed'))
  }
  expect(lastForwarders.size).toBeGreaterThan(0)
  expect(holders(world, hash, 'cache').map(({ id }) => id)).toEqual(
    expect.arrayContaining([...lastForwarders]),
  )
  expect(holders(world, 'signed', 'cache')).toEqual([])
  expect([0, 20, 40, 60].map((between) => cacheLifetimeMs(between, 20) / MINUTE)).toEqual([60, 30, 15, 7.5])
  const key = idFrom(fromHex(hash))
  const between = (node) => inner(node).table.rank(key, Number.POSITIVE_INFINITY)
  const [nearest, ...farther] = holders(world, hash, 'cache').sort((a, b) => between(a) - between(b))
  await world.until(() => !heldBy(farther.at(-1), hash), HOUR, 10_000)
  expect(heldBy(nearest, hash).reason).toBe('cache')
  await world.advance(HOUR)
  expect(holders(world, hash, 'cache')).toEqual([])
})

test('§2.3: joining fills every subtree and enters the tables of the neighbours', async () => {
  const { world } = await network(30, { k: K, maxLinks: 10 })
  const [newcomer] = await world.addNodes(1)
  const { local, table } = inner(newcomer)
  const levels = (ids) => new Set(ids.map((id) => sharedBits(local.id, id)))
  const others = world.everyone.filter((node) => node !== newcomer)
  const all = levels(others.map((node) => inner(node).local.id))
  expect(levels(table.closest(local.id, 999).map(({ id }) => id))).toEqual(all)
  expect(levels(inner(newcomer).links.routers.map(({ id }) => id))).toEqual(all)
  for (const neighbour of byDistance(world, newcomer.id).slice(1, K + 1))
    expect(inner(neighbour).table.get(local.id)).toBeDefined()
})

test('§2.3: a bucket that saw no lookup for an hour is refreshed', async () => {
  const { world, nodes } = await network(12, { k: 3, maxLinks: 8 })
  const { table, local } = inner(nodes[0])
  const ages = () => table.buckets().map(({ lookedUpAt }) => local.scheduler.now() - lookedUpAt)
  await world.advance(55 * MINUTE)
  expect(Math.min(...ages())).toBeGreaterThan(50 * MINUTE)
  await world.advance(11 * MINUTE)
  expect(ages().length).toBeGreaterThan(1)
  expect(Math.max(...ages())).toBeLessThan(11 * MINUTE)
})

test.each([1, 2, 3, 4, 5])('§4.2: lookups are exact with b = %i', async (b) => {
  const { world, nodes, run } = await network(20, { k: 4, maxLinks: 8, b })
  for (const node of nodes) {
    const target = Buffer.from(world.random.bytes(20)).toString('hex')
    expect(await run(node.dht.findNode(target))).toEqual(
      byDistance(world, target)
        .slice(0, 4)
        .map(({ id }) => ({ id })),
    )
  }
})

test('§4.1: a full bucket probes a contact that has failed, and nobody for a newcomer alone', async () => {
  const { world, nodes } = await network(30, { k: 3, maxLinks: 8 })
  const farBucket = ({ local, table }) => table.bucketFor(flipBit(local.id, 0))
  const node = nodes.find((other) => farBucket(inner(other)).contacts.length === 3)
  const { local, table } = inner(node)
  const bucket = farBucket(inner(node))
  const inBucket = bucket.contacts.map(({ id }) => idToHex(id))
  const pinged = []
  spyOnRequests([node], PING, ({ to }) => inBucket.includes(to) && pinged.push(to))
  table.seen(withPrefix(bucket.prefix, bucket.depth, local.randomId()), 0)
  await world.advance(5 * MINUTE)
  expect([inBucket.length, pinged]).toEqual([3, []])
  world.kill(world.everyone.find(({ id }) => id === inBucket[0]))
  table.failed(bucket.contacts[0].id)
  await world.advance(MINUTE)
  expect(new Set(pinged)).toEqual(new Set([inBucket[0]]))
})

test('§4.1: a contact that is backed off is not asked, whoever names it', async () => {
  const { world, nodes, run } = await network(30, { k: 3, maxLinks: 8 })
  const { table } = inner(nodes[0])
  const { id } = table.neighbours[0]
  const dead = world.everyone.find((node) => inner(node).local.id === id)
  const asked = []
  spyOnRequests([nodes[0]], FIND_NODE, ({ to }) => asked.push(to))
  const lookUp = () => run(nodes[0].dht.findNode(idToHex(flipBit(id, 159))))
  world.kill(dead)
  await lookUp()
  expect(asked.splice(0)).toContain(dead.id)
  table.failed(id, 4)
  await lookUp()
  expect(asked).not.toContain(dead.id)
})

test('a record that could not be stored again after a return is tried again', async () => {
  const { world, run } = await network(8, { k: 3, keep: false })
  const publisher = await world.addNode({ client: true })
  await run(publisher.dht.put('key', 'value'))
  await world.advance(5000)
  const others = world.everyone.filter((node) => node !== publisher)
  await run(Promise.all(others.map((node) => node.dht.clear())))
  for (const node of others) inner(node).store.put = async () => 'full'
  inner(publisher).peer.now.handOver.offerOwn(inner(publisher).store.keys())
  await world.advance(10_000)
  expect(holders(world, 'key')).toEqual([publisher])
  for (const node of others) delete inner(node).store.put
  await world.advance(3 * MINUTE)
  expect(holders(world, 'key')).toEqual(
    expect.arrayContaining(
      byDistance(world, heldBy(publisher, 'key').id)
        .filter((node) => node !== publisher)
        .slice(0, 3),
    ),
  )
})

test('a write that was spread without a replica reaches it from the others', async () => {
  const { world, nodes, run } = await network(4, { keep: false })
  const writer = await world.addNode({ client: true })
  intercept(nodes[0], (message) => (message.type === STORE.type ? undefined : message))
  await run(writer.dht.put('key', 'value'))
  await world.until(() => heldBy(nodes[0], 'key'), MINUTE)
})
