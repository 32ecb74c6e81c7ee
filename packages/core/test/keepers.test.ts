import { MINUTE, SECOND, World } from '@kadweb/sim'
import { describe, expect, test } from 'vitest'
import { idToHex } from '../src/addressing/id.ts'
import { announcement, KEEPERS_FRAME } from '../src/keeping/roll.ts'
import { ask } from '../src/routing/ask.ts'
import { encode } from '../src/wire/codec.ts'
import { FIND_VALUE, PING, SYNC } from '../src/wire/messages.ts'
import { byDistance, collect, failure, heldBy, inner, kept, network, spyOnRequests } from './support.ts'

// With few replicas, a small network has keys of which the server is none.
const FEW = { k: 4 }
const names = (prefix, length) => Array.from({ length }, (_, index) => `${prefix} ${index}`)

async function writeAll(world, { dht }, keys, value = 'x') {
  await world.run(Promise.all(keys.map((key) => (value ? dht.put(key, value) : dht.delete(key)))))
}

async function found(world, { dht }, keys) {
  const entries = await world.run(Promise.all(keys.map((key) => dht.get(key))))
  return keys.filter((_, index) => entries[index])
}

const killAll = (world, nodes = world.nodes) => {
  for (const node of [...nodes]) world.kill(node)
}

/** Writes under a key that is far from the server, and resolves to it and its replicas. */
async function farKey(world, write) {
  for (const key of names('far', 50)) {
    await world.run(write(key))
    const order = byDistance(world, world.nodes.map((node) => heldBy(node, key)).find(Boolean).id)
    if (order.indexOf(world.servers[0]) > 20) return { key, replicas: order.slice(0, 8) }
  }
  throw new Error('No key is far from the server.')
}

test('what was acknowledged 5 s ago outlives every tab, and so do deletes', async () => {
  const { world, nodes, run } = await network(2, FEW)
  const [deleted, written] = [names('deleted', 10), names('written', 20)]
  await writeAll(world, nodes[0], deleted)
  await world.addNodes(25)
  await writeAll(world, nodes[0], deleted, '')
  await writeAll(world, nodes[0], written)
  const { hash } = await run(nodes[1].dht.putImmutable('fixed'))
  await run(nodes[1].dht.announce('lobby'))
  await world.advance(5 * SECOND)
  killAll(world)
  await world.advance(MINUTE)
  const visitor = await world.addNode()
  expect(await found(world, visitor, [...deleted, ...written])).toEqual(written)
  expect(await run(visitor.dht.getImmutable(hash))).toHaveLength(5)
  expect((await kept(world.servers[0])).map(({ kind }) => kind)).not.toContain('room')
})

test('a write is kept if a single replica outlives it by 5 s', async () => {
  const { world, server, nodes } = await network(30, { k: 8 })
  const writer = await world.addNode({ client: true })
  const { key, replicas } = await farKey(world, (key) => writer.dht.put(key, 'old'))
  await world.advance(5 * SECOND)
  await writeAll(world, writer, [key], 'new')
  const last = replicas.findLast((node) => heldBy(node, key)?.version === heldBy(writer, key).version)
  killAll(world, [writer, ...replicas.filter((node) => node !== last && nodes.includes(node))])
  const keptText = async () =>
    Buffer.from((await kept(server)).find((record) => record.key === key).value).toString()
  expect(await keptText()).toBe('old')
  await world.advance(5 * SECOND)
  expect(await keptText()).toBe('new')
})

test('a write is kept within 5 s while its replicas are still fetching its key', async () => {
  const world = new World({ seed: 7, defaults: { k: 8 } })
  const server = await world.addServer({ uplinkBitsPerSecond: 2e6 })
  const first = await world.addNode({ client: true })
  await world.addNodes(30)
  const { key } = await farKey(world, (key) => first.dht.put(key, 'x'))
  for (const item of names('photo', 20))
    await world.run(first.dht.put(key, world.random.bytes(50_000), { item }))
  await world.advance(5 * SECOND)
  const [others, holding] = [world.nodes.filter((node) => node !== server), (node) => heldBy(node, key)]
  await world.run(Promise.all(others.filter(holding).map(({ dht }) => dht.clear())))

  for (const item of ['one', 'two']) {
    const writer = await world.addNode({ client: true })
    await world.run(writer.dht.put(key, 'x', { item }))
    world.kill(writer)
    await world.advance(5 * SECOND)
    expect((await kept(server)).map((record) => record.item)).toContain(item)
  }
  const counts = () =>
    others.filter(holding).map(({ dht }) => dht.held().filter((one) => one.key === key).length)
  expect(Math.max(...counts())).toBeLessThan(23)
  await world.advance(2 * MINUTE)
  expect(Math.max(...counts())).toBe(23)
})

test('a guest that begins to serve spreads no write of its own that only the keeper knows to be replaced', async () => {
  const { world, nodes } = await network(6, { writerKey: `kadweb-writer-${'11'.repeat(32)}` })
  // Visits so brief put newcomers on probation.
  for (const visitor of await world.addNodes(8)) await world.close(visitor)
  await world.advance(SECOND)
  const guests = await world.addNodes(8)
  await writeAll(world, guests[0], ['key'], 'old')
  await world.advance(10 * SECOND)
  await writeAll(world, nodes[0], ['key'], 'new')
  await world.advance(5 * SECOND)
  expect(guests.some(({ dht }) => dht.stats().serving)).toBe(false)
  killAll(world, nodes)
  await world.until(() => guests.every(({ dht }) => dht.stats().serving))
  await world.advance(10 * SECOND)
  const entries = await world.run(Promise.all(guests.map(({ dht }) => dht.get('key', { local: true }))))
  expect(entries.map((entry) => entry?.text())).toEqual(Array(8).fill('new'))
})

test('a record is kept until it expires, and no longer', async () => {
  const { world, server, nodes, run } = await network(1)
  await run(nodes[0].dht.put('brief', 'x', { ttlMs: 3 * MINUTE }))
  await run(nodes[0].dht.put('longer', 'x', { ttlMs: 20 * MINUTE }))
  killAll(world)
  await world.advance(8 * MINUTE)
  expect(server.dht.stats().records).toBe(1)
  await world.advance(15 * MINUTE)
  expect(server.dht.stats()).toMatchObject({ records: 0, storedBytes: 0 })
  for await (const [name] of server.storage.entries('')) expect(name).not.toContain('kept/')
})

test('a write costs one more copy, and only a read that finds nothing reaches the keeper', async () => {
  const { world, server, nodes, run } = await network(40, { k: 8 })
  const toKeeper = { reads: 0, offered: 0 }
  const count = (method, name, amount) =>
    spyOnRequests(nodes, method, ({ to, content }) => {
      if (to === server.id) toKeeper[name] += amount(content)
    })
  const { key } = await farKey(world, (key) => nodes[0].dht.put(key, 'x'))
  await world.advance(5 * SECOND)
  const { bytesReceived } = server.host.traffic
  count(SYNC, 'offered', ({ questions, seeks, territory }) => (seeks || territory ? 0 : questions.length))
  count(SYNC, 'reads', ({ seeks }) => Number(seeks))
  count(FIND_VALUE, 'reads', () => 1)
  for (const item of names('item', 10)) await run(nodes[1].dht.put(key, world.random.bytes(20_000), { item }))
  await world.advance(5 * SECOND)
  expect(Math.floor((server.host.traffic.bytesReceived - bytesReceived) / (10 * 20_000))).toBe(1)
  const holders = nodes.filter((node) => heldBy(node, key))
  expect(toKeeper.offered).toBeLessThanOrEqual(10 * holders.length)

  for (const { dht } of nodes) expect(await run(dht.get(key))).toBeDefined()
  expect(toKeeper.reads).toBe(0)
  collect(nodes[2].dht.watch('never written'))
  await world.advance(5 * SECOND)
  const afterFirstRead = toKeeper.reads
  expect(afterFirstRead).toBeGreaterThan(0)
  await world.advance(2 * MINUTE)
  expect(toKeeper.reads).toBe(afterFirstRead)
})

test('a reader whose own uplink is jammed waits for a keeper that it still hears', async () => {
  const { world, server, nodes, run } = await network(1, {}, { uplinks: [256e3] })
  const [tab] = nodes
  const { local, links, keepers } = inner(tab)
  const toServer = links.get(inner(server).local.id)
  const talk = () => {
    inner(server).links.get(local.id).sendStatus()
    server.host.after(20, talk)
  }
  talk()
  tab.host.upload((8 * 256e3) / 8)
  toServer.ping()
  await world.until(() => toServer.liveness.verdict === 'slow', 4 * SECOND)
  const askOne = (id, onLate) => ask(inner(tab), id, PING, {}, { onLate }).then(Boolean)
  expect(await run(keepers.consult(local.id, askOne))).toBe(true)
})

describe('when all replicas of a key go at once', () => {
  async function lostKey() {
    const { world, nodes, run } = await network(44, FEW)
    const writer = await world.addNode({ client: true })
    const far = await farKey(world, (key) => writer.dht.put(key, 'old', { item: 'first' }))
    await world.advance(5 * SECOND)
    killAll(world, [writer, ...far.replicas])
    await world.advance(4 * MINUTE)
    const alive = nodes.filter((node) => node.host.isAlive)
    const holders = () =>
      alive.filter((node) => node.dht.held().some(({ key, item }) => key === far.key && item))
    expect(holders()).toEqual([])
    return { world, run, alive, key: far.key, holders }
  }

  test('a read gets it from the keeper, and puts it back', async () => {
    const { world, run, alive, key, holders } = await lostKey()
    expect((await run(alive[0].dht.get(key))).text()).toBe('old')
    await world.until(() => holders().length >= FEW.k, 10 * SECOND)
  })

  test('a watch begins with it', async () => {
    const { world, alive, key } = await lostKey()
    const seen = collect(alive[0].dht.watch(key), (entry) => entry.text())
    await world.until(() => seen.items.length > 0, 10 * SECOND)
    expect(seen.items).toEqual(['old'])
  })

  test('a new entry does not hide the earlier ones', async () => {
    const { run, alive, key } = await lostKey()
    await run(alive[0].dht.put(key, 'new'))
    expect((await run(alive[1].dht.getAll(key))).map((entry) => entry.text())).toEqual(['new', 'old'])
  })
})

test('a visitor is handed nothing of the archive but the keys that it uses', async () => {
  const { world, run } = await network(0)
  const writer = await world.addNode({ client: true })
  await writeAll(world, writer, names('key', 30), 'x'.repeat(20_000))
  await world.close(writer)
  const visitor = await world.addNode()
  await world.advance(3 * MINUTE)
  expect(visitor.host.traffic.bytesReceived).toBeLessThan(20_000)
  await run(visitor.dht.get('key 7'))
  await world.advance(MINUTE)
  expect(visitor.dht.held().map(({ key }) => key)).toEqual(['key 7'])
})

test('tabs that come back with what was deleted meanwhile do not bring it back', async () => {
  const { world, nodes } = await network(25, FEW)
  const keys = names('key', 15)
  const writer = await world.addNode({ client: true })
  await writeAll(world, writer, keys)
  await world.advance(5 * SECOND)
  killAll(world, nodes)
  const others = await world.addNodes(25)
  await world.advance(MINUTE)
  await writeAll(world, writer, keys, '')
  await world.advance(5 * SECOND)
  killAll(world, [writer, ...others])
  const returned = await world.addNodes(25, (index) => ({ storage: nodes[index].storage }))
  expect(await found(world, returned[0], keys)).toEqual([])
})

test.each([
  ['restarts', (server) => ({ storage: server.storage })],
  ['restarts without its storage', () => ({})],
  ['is cut off', undefined],
])('what is written while the keeper %s reaches it, and no call waits for it', async (_, restart) => {
  const { world, server, nodes, run } = await network(20, FEW)
  const [before, meanwhile] = [names('before', 10), names('meanwhile', 20)]
  await writeAll(world, nodes[0], before)
  await world.advance(5 * SECOND)
  if (restart) world.kill(server)
  else world.partition([server])
  await world.advance(30 * SECOND)
  await writeAll(world, nodes[1], meanwhile)
  await world.advance(10 * SECOND)
  const startMs = world.nowMs
  expect(await found(world, nodes[1], before)).toEqual(before)
  expect(await run(failure(nodes[1].dht.get('never written')))).toMatchObject({ code: 'OFFLINE' })
  expect(world.nowMs - startMs).toBeLessThan(1.5 * SECOND)
  killAll(world, nodes.slice(0, 2))
  await world.advance(MINUTE)
  if (restart) await world.addServer({ address: server.dht.addresses[0], ...restart(server) })
  else world.heal()
  await world.advance(30 * SECOND)
  expect((await kept(world.servers[0])).map(({ key }) => key).sort()).toEqual(
    [...before, ...meanwhile].sort(),
  )
})

test('only a server that the app named can announce a keeper', async () => {
  const { world, server, nodes } = await network(3)
  for (const link of inner(nodes[0]).links.all())
    link.transmit(encode(announcement, { keeps: true, named: [inner(nodes[1]).local.id] }, KEEPERS_FRAME))
  await world.advance(SECOND)
  expect(inner(nodes[2]).keepers.ids.map(idToHex)).toEqual([server.id])
  expect(inner(server).keepers.ids).toEqual([])
})

describe('a keeper that runs out of room', () => {
  test('drops nothing, takes deletes, and warns its operator and the writer', async () => {
    const world = new World({ defaults: FEW })
    const server = await world.addServer({ maxStorageBytes: 20_000 })
    const nodes = await world.addNodes(20)
    const warnings = new Map([server, ...nodes].map((node) => [node, []]))
    for (const [node, heard] of warnings) node.dht.on('warning', (warning) => heard.push(warning))
    const value = 'x'.repeat(4000)
    for (const index of [0, 1, 2, 3]) await writeAll(world, nodes[index], [`early ${index}`], value)
    await world.advance(5 * SECOND)
    await writeAll(world, nodes[4], ['late'], value)
    await world.advance(5 * SECOND)
    expect((await kept(server)).map(({ key }) => key).sort()).toEqual(names('early', 4))
    expect([...warnings].filter(([, heard]) => heard.length > 0)).toEqual([
      [
        server,
        [expect.objectContaining({ code: 'LIMIT_REACHED', message: expect.stringMatching(/is full/) })],
      ],
      [
        nodes[4],
        [expect.objectContaining({ code: 'WRITE_REFUSED', message: expect.stringContaining(server.id) })],
      ],
    ])

    await writeAll(world, nodes[0], ['early 0'], '')
    await world.advance(5 * SECOND)
    await writeAll(world, nodes[4], ['late'], value)
    await world.advance(5 * SECOND)
    expect((await kept(server)).filter(({ deleted }) => !deleted)).toHaveLength(4)
  })

  test('is not filled by one writer, signed or not', async () => {
    const world = new World()
    const server = await world.addServer({ maxStorageBytes: 100_000 })
    const [greedy, other] = await world.addNodes(2, { client: true })
    const writes = names('key', 40).flatMap((key) => [
      greedy.dht.put(key, world.random.bytes(4000)),
      greedy.dht.putImmutable(world.random.bytes(4000)),
      greedy.dht.putImmutable(world.random.bytes(4000), { ttlMs: MINUTE }),
    ])
    const outcomes = await world.run(Promise.allSettled(writes))
    expect(new Set(outcomes.map(({ reason }) => reason?.code))).toEqual(new Set([undefined, 'WRITE_REFUSED']))
    expect(server.dht.stats().storedBytes).toBeLessThanOrEqual(75_000)
    expect((await world.run(other.dht.put('mine', new Uint8Array(20_000)))).replicas).toBe(1)
  })
})

describe('three servers that name each other', () => {
  const addresses = ['wss://a.example', 'wss://b.example', 'wss://c.example']
  const start = (world, address, storage) =>
    world.addServer({ address, storage, bootstrap: addresses, waitForNetwork: false })
  const copies = async (world, keys) => {
    const all = (await Promise.all(world.servers.map(kept))).flat()
    return new Set(keys.map((key) => all.filter((record) => record.key === key).length))
  }

  test.each([0, 1, 2])('keep each key twice, and lose nothing with server %i', async (lost) => {
    const world = new World({ seed: lost, defaults: FEW })
    for (const address of addresses) await start(world, address)
    await world.advance(15 * SECOND)
    const nodes = await world.addNodes(15, { bootstrap: addresses.slice(0, 1) })
    const keys = names('key', 30)
    await writeAll(world, nodes[0], keys)
    await world.advance(5 * SECOND)
    expect(await copies(world, keys)).toEqual(new Set([2]))
    const server = world.servers[lost]
    killAll(world, [server, ...nodes])
    await world.advance(30 * SECOND)
    expect(await found(world, await world.addNode({ client: true }), keys)).toEqual(keys)

    await world.advance(2 * MINUTE)
    expect(await copies(world, keys)).toEqual(new Set([2]))
    await start(world, addresses[lost])
    await world.advance(2 * MINUTE)
    expect(await copies(world, keys)).toEqual(new Set([2]))
    expect((await kept(world.servers[2])).length).toBeGreaterThan(0)
  })
})

describe('memory', () => {
  test('shows only the latest records, and all others are read, watched and replaced as ever', async () => {
    const world = new World()
    const server = await world.addServer({ maxStorageBytes: 1e9 })
    const { dht } = await world.addNode({ client: true })
    const reader = await world.addNode({ client: true })
    const { version } = await world.run(dht.put('count', '1'))
    const seen = collect(reader.dht.watch('count'), (entry) => entry.text())
    await world.run(dht.put('list', 'a', { item: 'a' }))
    const keys = names('large', 300)
    await writeAll(world, { dht }, keys, 'x'.repeat(60_000))
    expect(server.dht.stats().records).toBe(302)
    expect(server.dht.held().length).toBeLessThan(280)
    expect(heldBy(server, 'list')).toBeUndefined()

    await world.run(dht.put('list', 'b', { item: 'b' }))
    expect(await world.run(reader.dht.getAll('list'))).toHaveLength(2)
    expect((await world.run(failure(dht.put('count', '2', { ifVersion: 0 })))).code).toBe('VERSION_CONFLICT')
    await world.run(dht.put('count', '2', { ifVersion: version }))
    expect(await found(world, reader, keys)).toEqual(keys)
    expect(await found(world, server, keys.slice(0, 5))).toHaveLength(5)
    expect(seen.items).toEqual(['1', '2'])
  })

  test('a node that becomes a keeper takes all that it held, whatever its limit', async () => {
    const { world, server, nodes, run } = await network(1, { keep: false })
    const keys = names('key', 300)
    await writeAll(world, nodes[0], keys)
    await run(server.dht.put('own', 'x'))
    killAll(world)
    await world.close(server)
    const options = { address: server.dht.addresses[0], storage: server.storage, keep: true }
    const keeper = await world.addServer({ ...options, maxStorageBytes: 1000 })
    expect(await found(world, await world.addNode({ client: true }), [...keys, 'own'])).toHaveLength(301)
    expect(heldBy(keeper, 'own').reason).toBe('published')

    await world.close(keeper)
    const plain = await world.addServer({ ...options, keep: false })
    const warning = await run(new Promise((resolve) => plain.dht.on('warning', resolve)))
    expect(warning.message).toMatch(/no keeper.*Records not served: 30\d/)
    await world.close(plain)
    const again = await world.addServer(options)
    expect((await kept(again)).length).toBeGreaterThanOrEqual(300)
    await run(again.dht.clear())
    expect([await kept(again), again.dht.stats().records]).toEqual([[], 0])
  })
})

test('a keeper whose disk fails acknowledges nothing, and goes on when it works again', async () => {
  const { world, server, run } = await network(0)
  const { dht } = await world.addNode({ client: true })
  const { write } = server.storage
  server.storage.write = () => Promise.reject(new Error('no space'))
  expect((await run(failure(dht.put('key', 'x')))).message).toMatch(/storage failed/)
  expect(server.dht.stats().records).toBe(0)
  server.storage.write = write
  expect((await run(dht.put('key', 'y'))).replicas).toBe(1)
  expect(server.dht.stats().records).toBe(1)
})

test('keep needs a node that listens and serves', async () => {
  const { world } = await network(0)
  expect((await failure(world.addNode({ keep: true }))).message).toMatch(/keep must be .* with listen/)
  expect((await failure(world.addServer({ client: true, keep: true }))).code).toBe('INVALID_ARGUMENT')
})
