// Nodes, servers and records that were away and come back.
import { HOUR, MINUTE, SECOND, SimProfile, World } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { Calls } from '../src/api/calls.ts'
import { readConclusively } from '../src/client/conclusion.ts'
import { signRecord, withKeyId } from '../src/internal.ts'
import { SEALED_SEGMENT, SEGMENT } from '../src/wire/messages.ts'
import { collect, failure, heldBy, inner, intercept, network } from './support.ts'

const writerKey = `kadweb-writer-${'11'.repeat(32)}`
const textOf = async (world, read) => (await world.run(read))?.text()

test.each([0, 6])(
  'what a tab renews exists once it has started, after days away, beside %i others',
  async (others) => {
    const { world, nodes, run } = await network(1)
    await run(nodes[0].dht.put('diary', 'kept', { owned: true }))
    await world.close(nodes[0])
    await world.advance(50 * HOUR)
    const bystanders = await world.addNodes(others)
    const { dht } = await world.addNode({ storage: nodes[0].storage })
    for (const reader of [dht, ...bystanders.map((node) => node.dht)])
      expect(await textOf(world, reader.get('diary', { owner: dht.publicKey }))).toBe('kept')
    const overwrite = dht.put('diary', 'empty', { owned: true, ifVersion: 0 })
    expect(await run(failure(overwrite))).toMatchObject({ code: 'VERSION_CONFLICT', mayBeStored: false })
  },
)

test("a profile's writes are renewed by whichever of its tabs is open", async () => {
  const { world, nodes, run } = await network(3)
  const profile = new SimProfile()
  const [first, second] = await world.addNodes(2, { profile, writerKey })
  await run(second.dht.put('draft', 'saved', { ttlMs: MINUTE, republish: true }))
  for (const tab of [first, second]) tab.host.quit()
  await world.addNode({ profile, writerKey, storage: first.storage })
  await world.advance(5 * MINUTE)
  expect(await textOf(world, nodes[0].dht.get('draft'))).toBe('saved')
})

test("a tab stays a replica of its profile's write when another of its tabs is the first to see that replaced", async () => {
  const { world, run } = await network(3, { keep: false })
  const [first, second] = await world.addNodes(2, { profile: new SimProfile(), writerKey })
  await run(first.dht.put('draft', 'old'))
  await world.advance(5 * SECOND)
  world.partition([second])
  const elsewhere = await world.addNode({ writerKey })
  await run(elsewhere.dht.put('draft', 'new'))
  await world.advance(5 * SECOND)
  expect(await textOf(world, first.dht.get('draft', { local: true }))).toBe('new')
  expect(await textOf(world, second.dht.get('draft', { local: true }))).toBe('old')
})

test("clear() drops a profile's own records in each of its tabs", async () => {
  const { world, run } = await network(3, { keep: false })
  const [first, second] = await world.addNodes(2, { profile: new SimProfile(), writerKey })
  await run(first.dht.put('draft', 'mine'))
  await world.advance(5 * SECOND)
  expect(second.dht.held()).toHaveLength(1)
  // So that no neighbour hands it back.
  world.partition([first, second])
  await run(first.dht.clear())
  await world.advance(SECOND)
  expect([first.dht.held(), second.dht.held()]).toEqual([[], []])
})

test.each([true, false])(
  'a restarted server (storage kept: %s) is no second network',
  async (keepsStorage) => {
    const { world, server, nodes, run } = await network(4, { writerKey })
    const owner = nodes[0].dht.publicKey
    const { version } = await run(nodes[0].dht.put('count', '1', { owned: true }))
    await world.close(server)
    await run(nodes[0].dht.put('count', '2', { owned: true, ifVersion: version }))
    await run(nodes[1].dht.put('meanwhile', 'news'))
    await world.advance(3 * MINUTE)
    const storage = keepsStorage ? server.storage : undefined
    const restarted = await world.addServer({ address: server.dht.addresses[0], storage })
    const startMs = world.nowMs
    const { dht } = await world.addNode()
    const stale = failure(dht.put('count', 'lost', { owned: true, ifVersion: keepsStorage ? version : 0 }))
    const reading = dht.get('meanwhile')
    await world.until(() => restarted.dht.links().length === 5)
    expect(world.nowMs - startMs).toBeLessThan(5 * SECOND)
    expect(await textOf(world, reading)).toBe('news')
    expect((await run(stale)).code).toBe('VERSION_CONFLICT')
    expect(await textOf(world, dht.get('count', { owner }))).toBe('2')
  },
)

test('a server that is overrun after a restart gets one handshake at a time from a peer, ever more rarely', async () => {
  const { world, server, nodes } = await network(1)
  await world.close(server)
  const restarted = await world.addServer({ address: server.dht.addresses[0] })
  const startedAt = []
  inner(restarted).links.accept = (connection) => {
    startedAt.push(world.nowMs)
    restarted.host.after(5 * SECOND, () => connection.close())
  }
  await world.advance(2 * MINUTE)
  const pauses = startedAt.slice(1).map((at, index) => at - startedAt[index])
  expect(Math.min(...pauses)).toBeGreaterThan(5 * SECOND)
  expect(pauses.at(-1)).toBeGreaterThan(12 * SECOND)
  delete inner(restarted).links.accept
  await world.until(() => nodes[0].dht.status === 'online', 21 * SECOND)
})

test('two first nodes that start together are one network', async () => {
  const world = new World({ seed: 3 })
  const bootstrap = ['wss://a.example', 'wss://b.example']
  const starts = bootstrap.map((address) => world.spawn({ isServer: true, address, bootstrap }))
  const [a, b] = await world.run(Promise.all(starts))
  await world.run(a.dht.put('key', 'value'))
  expect(await textOf(world, b.dht.get('key'))).toBe('value')
})

test.each([50, 150, 250, 350])(
  'a conditional write that sleeps after %i ms replaces nothing newer',
  async (afterMs) => {
    const { world, run } = await network(0, { writerKey })
    const sleeper = await world.addNode({ client: true })
    const owner = sleeper.dht.publicKey
    const { version } = await run(sleeper.dht.put('state', 'start', { owned: true }))
    sleeper.dht.put('state', 'slept', { owned: true, ifVersion: version }).catch(() => {})
    await world.advance(afterMs)
    sleeper.host.freeze()
    const [{ dht }] = await world.addNodes(3)
    await world.advance(MINUTE)
    const current = await run(dht.get('state', { owner }))
    await run(dht.put('state', 'newest', { owned: true, ifVersion: current.version }))
    sleeper.host.thaw()
    await world.advance(MINUTE)
    expect(await textOf(world, dht.get('state', { owner }))).toBe('newest')
  },
)

test('a failed write says whether it may be stored', async () => {
  const { world, nodes, run } = await network(4)
  world.partition([nodes[0]])
  expect(await run(failure(nodes[0].dht.put('left', 'x')))).toMatchObject({
    code: 'TIMEOUT',
    mayBeStored: true,
  })
  await world.until(() => nodes[0].dht.status === 'offline')
  expect(await run(failure(nodes[0].dht.put('stayed', 'x')))).toMatchObject({
    code: 'OFFLINE',
    mayBeStored: false,
  })
  world.heal()
  await world.advance(2 * MINUTE)
  expect(world.everyone.filter((node) => heldBy(node, 'stayed'))).toEqual([])
})

test('a watch yields an entry that had expired and is renewed, and tells of expiry if asked', async () => {
  const { world, nodes, run } = await network(4)
  const [author, reader] = nodes
  const describe = (entry) => (entry.expired ? 'expired' : entry.text())
  const told = collect(reader.dht.watch('board', { expirations: true }), describe)
  await run(author.dht.delete('board'))
  await run(author.dht.put('board', 'hello', { ttlMs: MINUTE, republish: true }))
  await world.advance(5 * MINUTE)
  expect(told.items).toEqual(['hello'])
  world.kill(author)
  await world.advance(2 * MINUTE)
  const late = collect(reader.dht.watch('board'), describe)
  await world.advance(SECOND)
  await world.addNode({ storage: author.storage })
  await world.advance(5 * SECOND)
  expect([told.items, late.items]).toEqual([['hello', 'expired', 'hello'], ['hello']])
})

test('expired copies hide no renewed one from a read', async () => {
  const { world, nodes, run } = await network(8)
  const [author, ...others] = nodes
  await run(author.dht.delete('key'))
  await run(author.dht.put('key', 'value', { ttlMs: MINUTE }))
  const record = (node) => inner(node).store.entries([...inner(node).store.keys()][0])[0].record
  await world.advance(2 * MINUTE)
  const { local, writer: signer, store } = inner(author)
  const renewed = await signRecord(local, signer, {
    ...record(author),
    expiresAt: local.time.now() + HOUR,
  })
  await store.put(withKeyId(local, renewed))
  expect(await textOf(world, others[0].dht.get('key'))).toBe('value')
})

test('calls that meet one outage together count it once', async () => {
  const { world, nodes, run } = await network(1)
  const { dht } = await world.addNode({ reachesOnlyServers: true, client: true })
  await run(dht.findNode(nodes[0].id))
  nodes[0].host.freeze()
  await run(Promise.allSettled(Array.from({ length: 10 }, () => dht.findNode(nodes[0].id))))
  await world.advance(8 * SECOND)
  nodes[0].host.thaw()
  await world.advance(20 * SECOND)
  expect((await run(dht.findNode(nodes[0].id)))[0].id).toBe(nodes[0].id)
})

test('a channel ends within 2 s of the return of a peer that reloaded', async () => {
  const { world, nodes, run } = await network(4)
  nodes[1].dht.on('channel', () => {})
  const seen = collect(await run(nodes[0].dht.connect(nodes[1].id)))
  await world.advance(SECOND)
  world.kill(nodes[1])
  await world.addNode({ storage: nodes[1].storage })
  await world.advance(2 * SECOND)
  expect(seen.error.code).toBe('PEER_UNREACHABLE')
})

test('so does one that the peer broke off as it closed, if the word of that never left', async () => {
  const { world, nodes, run } = await network(4, {}, { uplinks: [256e3] })
  const accepted = new Promise((resolve) => nodes[1].dht.on('channel', resolve))
  const seen = collect(await run(nodes[0].dht.connect(nodes[1].id)))
  void (await run(accepted)).send(new Uint8Array(1024 * 1024)).catch(() => {})
  await world.close(nodes[1])
  await world.addNode({ storage: nodes[1].storage })
  const { channels } = nodes[0].dht.stats()
  // Its own probes would find that out too, but later on a busy network.
  intercept(world.nodes.at(-1), (message) =>
    message.type === SEGMENT.type || message.type === SEALED_SEGMENT.type ? undefined : message,
  )
  await world.advance(2 * SECOND)
  expect([channels, seen.error?.code]).toEqual([1, 'PEER_UNREACHABLE'])
})

test('tabs that slept through a restart of the server call nothing missing before they are back there', async () => {
  const { world, server, nodes, run } = await network(2)
  await world.advance(10 * SECOND)
  for (const { host } of nodes) host.freeze()
  await world.close(server)
  await world.addServer({ address: server.dht.addresses[0] })
  const writer = await world.addNode()
  await run(writer.dht.put('meanwhile', 'news'))
  await world.advance(15 * SECOND)
  for (const { host } of nodes) host.thaw()
  await world.advance(1)
  expect(await textOf(world, nodes[0].dht.get('meanwhile'))).toBe('news')
})

test('a get that begins before the peers of a restarted server are back sees what they have written', async () => {
  const { world, server, nodes, run } = await network(4)
  await world.advance(10 * SECOND)
  await world.close(server)
  await world.advance(2 * SECOND)
  world.partition(nodes)
  await world.addServer({ address: server.dht.addresses[0] })
  const { dht } = await world.addNode()
  await run(dht.put('note', 'older'))
  await run(nodes[0].dht.put('note', 'newer'))
  const read = dht.get('note')
  await world.advance(SECOND / 2)
  world.heal()
  expect(await textOf(world, read)).toBe('newer')
})

test.each([
  ['answers', 2],
  ['refuses', 3],
  ['is silent', 8],
])('after a sleep, "not found" waits for a server that %s less than %i s', async (state, seconds) => {
  const { world, server, nodes, run } = await network(3, { keep: false })
  await world.advance(10 * SECOND)
  nodes[0].host.freeze()
  if (state !== 'answers') await world.close(server)
  if (state === 'refuses')
    inner(nodes[0]).local.platform.transports[0].dial = () => Promise.reject(new Error('refused'))
  await world.advance(15 * SECOND)
  nodes[0].host.thaw()
  const wokeAtMs = world.nowMs
  expect(await run(nodes[0].dht.get('nothing'))).toBeUndefined()
  expect(world.nowMs - wokeAtMs).toBeLessThan(seconds * SECOND)
})

test("a read's 30 s count from the last replica that answered for the first time", async () => {
  const { world, nodes, run } = await network(4)
  const [reader, late] = nodes
  inner(reader).local.membership.beUnsure(HOUR)
  late.host.freeze()
  world.scheduler.after(3 * SECOND, () => late.host.thaw())
  const startMs = world.nowMs
  expect((await run(failure(reader.dht.get('nothing')))).code).toBe('TIMEOUT')
  expect(world.nowMs - startMs).toBeGreaterThan(33 * SECOND)
  expect(world.nowMs - startMs).toBeLessThan(40 * SECOND)
})

test('a call that reads again and again, as a contested condition does, still ends after 30 s', async () => {
  const { world, nodes, run } = await network(4)
  const node = inner(nodes[0])
  const keyId = node.local.randomId()
  const startMs = world.nowMs
  const call = new Calls(node).run({ name: 'put', target: keyId, requests: 1 }, async (operation) => {
    while (!operation.abandoned && world.nowMs - startMs < MINUTE)
      await readConclusively(node, operation, { keyId, scope: 'all' })
  })
  expect((await run(failure(call))).code).toBe('TIMEOUT')
  expect(world.nowMs - startMs).toBeLessThan(35 * SECOND)
})
