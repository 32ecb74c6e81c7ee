import { MINUTE } from '@kadweb/sim'
import { describe, expect, test } from 'vitest'
import { BLOCK } from '../src/wire/messages.ts'
import { collect, failure, inner, network } from './support.ts'

const MIB = 1024 * 1024
const text = (bytes) => new TextDecoder().decode(bytes)

async function connected(options, size = 10) {
  const made = await network(size, { k: 4, maxLinks: 8 })
  const [a, b] = await made.world.addNodes(2, options)
  const accepted = new Promise((resolve) => b.dht.on('channel', resolve))
  await made.world.advance(5000)
  const near = await made.run(a.dht.connect(b.id))
  return { ...made, a, b, near, far: await made.run(accepted) }
}

describe.each([
  ['direct', {}, true],
  ['between clients', { client: true }, true],
  ['relayed', { reachesOnlyServers: true }, false],
])('%s', (_, options, direct) => {
  test('messages arrive whole and in order, also those sent just before close', async () => {
    const { world, run, a, b, near, far } = await connected(options)
    expect([near.peer, far.peer, near.direct, far.direct]).toEqual([b.id, a.id, direct, direct])
    const sizes = [0, 1, 64512, 64513, 3 * MIB, 5]
    const messages = sizes.map((size) => world.random.bytes(size))
    const [atFar, atNear] = [collect(far), collect(near, text)]
    const sent = [...messages.map((message) => near.send(message)), far.send('reply')]
    await run(Promise.all([...sent, near.close()]))
    await world.until(() => atFar.ended && atNear.ended, 5000)
    expect(atFar.items.map((message, index) => Buffer.compare(message, messages[index]))).toEqual(
      sizes.map(() => 0),
    )
    expect(atNear.items).toEqual(['reply'])
    expect((await failure(near.send('late'))).code).toBe('CLOSED')
    await world.advance(1000)
    expect([a, b].map(({ dht }) => dht.stats().channels)).toEqual([0, 0])
  })

  test('a reader that lags holds the sender back, and a peer that dies breaks the channel', async () => {
    const { world, b, near, far } = await connected(options)
    let accepted = 0
    const flood = failure(
      (async () => {
        for (;;) accepted += (await near.send(new Uint8Array(MIB / 4))) ?? 1
      })(),
    )
    await world.advance(2 * MINUTE)
    expect(accepted).toBeLessThan(12)
    const reading = far[Symbol.asyncIterator]()
    for (let read = 0; read < 16; read++) await world.run(reading.next())
    world.kill(b)
    expect((await world.run(flood, MINUTE)).code).toBe('PEER_UNREACHABLE')
  })
})

test('16 MiB is the largest message', async () => {
  const { run, near, far } = await connected({}, 2)
  expect((await failure(near.send(new Uint8Array(16 * MIB + 1)))).code).toBe('VALUE_TOO_LARGE')
  const [, { value }] = await run(
    Promise.all([near.send(new Uint8Array(16 * MIB)), far[Symbol.asyncIterator]().next()]),
  )
  expect(value.length).toBe(16 * MIB)
})

test('a relayed channel keeps to its rate', async () => {
  const { world, run, near, far } = await connected({ reachesOnlyServers: true })
  const startedAt = world.nowMs
  await run(Promise.all([near.send(new Uint8Array(6 * MIB)), far[Symbol.asyncIterator]().next()]))
  expect(world.nowMs - startedAt).toBeGreaterThan(9500)
})

test('nothing is lost or repeated when the link drops under a transfer', async () => {
  const { world, run, a, b, near, far } = await connected({})
  const seen = collect(far, text)
  const expected = Array.from({ length: 60 }, (_, index) => `message ${index}`)
  for (const [index, message] of expected.entries()) {
    await run(near.send(message))
    if (index % 20 === 10) inner(b).links.get(inner(a).local.id)?.close()
    await world.advance(30)
  }
  await run(near.close())
  expect(seen.items).toEqual(expected)
})

test('protocols are kept apart, and a refusal or an absent peer is named', async () => {
  const { nodes, run } = await network(3)
  const [a, b] = nodes.map((node) => node.dht)
  const protocols = []
  const stop = b.accept('chess', () => protocols.push('chess'))
  expect(await run(failure(a.connect(b.id)))).toMatchObject({
    code: 'CHANNEL_REFUSED',
    message: expect.stringContaining("'channel' listener"),
  })
  b.on('channel', () => protocols.push('plain'))
  await run((await run(a.connect(b.id, { protocol: 'chess' }))).close())
  expect(protocols).toEqual(['chess'])
  stop()
  expect((await run(failure(a.connect(b.id, { protocol: 'chess' })))).code).toBe('CHANNEL_REFUSED')
  expect((await run(failure(a.connect('00'.repeat(20))))).code).toBe('PEER_UNREACHABLE')
  expect((await run(failure(a.ping('00'.repeat(20))))).code).toBe('PEER_UNREACHABLE')
})

test('a channel leaves a link that ended before it was confirmed', async () => {
  const { world, run, a, b, near, far } = await connected({})
  const received = collect(far, text)
  world.network.opensLinks = false
  const link = inner(a).links.get(inner(b).local.id)
  link.confirmed = false
  link.close()
  await run(near.send('still here'))
  await world.until(() => received.items.length > 0, MINUTE)
  expect([received.items, near.direct]).toEqual([['still here'], false])
})

test("a channel lasts while its acknowledgements wait behind another channel's data", async () => {
  const { world, run, a, b, near, far } = await connected({ uplinkBitsPerSecond: 256e3 }, 2)
  const bulk = []
  a.dht.accept('bulk', (channel) => bulk.push(collect(channel)))
  for (const _ of [1, 2])
    void (await run(b.dht.connect(a.id, { protocol: 'bulk' }))).send(new Uint8Array(MIB)).catch(() => {})
  const [atNear, atFar] = [collect(near), collect(far, text)]
  await run(near.send('first'))
  await world.advance(MINUTE)
  expect(bulk.flatMap(({ items }) => items).length).toBeLessThan(2)
  expect(atNear.error).toBeUndefined()
  await run(Promise.all([near.send('second'), near.close()]))
  await world.until(() => atFar.ended, MINUTE)
  expect(atFar.items).toEqual(['first', 'second'])
})

test('short messages get their share of an uplink that large values fill', async () => {
  const { world, a, b, near, far } = await connected({ uplinkBitsPerSecond: 256e3 }, 2)
  const link = inner(a).links.get(inner(b).local.id)
  for (let index = 0; index < 300; index++)
    inner(a).rpc.notify([link.id], BLOCK, inner(a).local.randomId(), new Uint8Array(2000))
  const atFar = collect(far)
  for (let index = 0; index < 200; index++) void near.send(`line ${index}`)
  await world.until(() => atFar.items.length === 200, 5000)
  expect(link.parts.queuedBytes).toBeGreaterThan(400_000)
})

test('relayed channels on a slow uplink send nothing twice', async () => {
  const { world, run } = await network(4)
  const sender = await world.addNode({ reachesOnlyServers: true, uplinkBitsPerSecond: 256e3 })
  const readers = await world.addNodes(4, { reachesOnlyServers: true })
  const arrived = []
  for (const { dht } of readers) dht.on('channel', (channel) => arrived.push(collect(channel)))
  await world.advance(10_000)
  const channels = await run(Promise.all(readers.map(({ id }) => sender.dht.connect(id))))
  const before = sender.dht.stats().bytesSent
  for (const channel of channels) void channel.send(new Uint8Array(MIB / 4)).catch(() => {})
  await world.until(() => arrived.length === 4 && arrived.every(({ items }) => items.length > 0), MINUTE)
  await world.advance(10_000)
  expect(sender.dht.stats().bytesSent - before).toBeLessThan(1.1 * MIB)
})
