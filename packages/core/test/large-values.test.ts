import { Bill, MINUTE, SECOND } from '@kadweb/sim'
import { describe, expect, test } from 'vitest'
import { MAX_PULLS_PER_LINK } from '../src/contract/limits.ts'
import { encode } from '../src/wire/codec.ts'
import { BLOCK, envelope, FIND_VALUE, WANT } from '../src/wire/messages.ts'
import { collect, heldBy, holders, inner, network } from './support.ts'

const SIZE = 60_000
const median = (five) => five.toSorted((a, b) => a - b)[2]
const same = (a, b) => Buffer.compare(a, b) === 0

describe.for([256e3, 1e6, 20e6])('at %i bit/s', (rate) => {
  test('a value crosses the network about once for each replica and reader', async () => {
    const { world, nodes, run } = await network(26, {}, { uplinks: [rate] })
    await world.advance(MINUTE)
    const value = world.random.bytes(SIZE)
    const [totals, writers] = [[], []]
    for (const key of ['photo', 'second', 'third', 'fourth', 'fifth']) {
      const put = new Bill(world)
      await run(nodes[0].dht.put(key, key === 'photo' ? value : world.random.bytes(SIZE)))
      await world.advance(30 * SECOND)
      expect(holders(world, key).length).toBeGreaterThanOrEqual(20)
      totals.push(put.total() / SIZE)
      writers.push(put.of(nodes[0]).bytesSent / SIZE)
      expect(put.busiestTab() / SIZE).toBeLessThan(8)
    }
    // Now and then the writer is the one to spread it, or a replica syncs with it just then.
    expect(median(totals)).toBeLessThan(28)
    expect(median(writers)).toBeLessThan(2)

    const get = new Bill(world)
    const reader = await world.addNode({ client: true })
    expect(same((await run(reader.dht.get('photo'))).value, value)).toBe(true)
    await world.advance(5 * SECOND)
    expect(get.of(reader).bytesReceived / SIZE).toBeLessThan(2)
  })
})

test('many large puts at once take turns, and none times out', async () => {
  const { world, nodes, run } = await network(10, {}, { uplinks: [512e3] })
  const puts = Array.from({ length: 20 }, (_, key) => nodes[0].dht.put(`${key}`, world.random.bytes(SIZE)))
  expect(await run(Promise.all(puts))).toHaveLength(20)
})

test.for([
  ['direct', {}],
  ['relayed', { reachesOnlyServers: true }],
])("a busy %s channel does not hold up its tab's calls", async ([, options]) => {
  const { world, nodes, run } = await network(10, { k: 4 }, { uplinks: [1e6] })
  const sender = await world.addNode(options)
  nodes[0].dht.on('channel', collect)
  // Many keys, since a read of one that looks crowded by chance takes twice as long.
  for (let call = 0; call < 10; call++) await run(nodes[1].dht.put(`small ${call}`, 'value'))
  await world.advance(5 * SECOND)
  const meanCallMs = async () => {
    const startMs = world.nowMs
    for (let call = 0; call < 10; call++) {
      await run(sender.dht.put(`key ${call}`, 'value'))
      expect((await run(sender.dht.get(`small ${call}`))).text()).toBe('value')
    }
    return (world.nowMs - startMs) / 20
  }
  const idleMs = await meanCallMs()
  const channel = await run(sender.dht.connect(nodes[0].id))
  for (let message = 0; message < 8; message++) channel.send(new Uint8Array(1 << 20)).catch(() => {})
  await world.advance(3 * SECOND)
  const busy = new Bill(world)
  const startMs = world.nowMs
  expect(await meanCallMs()).toBeLessThan(Math.min(600, idleMs + 200))
  await run(sender.dht.put('large', world.random.bytes(SIZE)))
  expect(busy.of(sender).bytesSent / (world.nowMs - startMs)).toBeGreaterThan(80)
})

test('a write goes on when the node that was passing it on dies', async () => {
  const { world, nodes, run } = await network(12, { k: 6 }, { uplinks: [1e6] })
  const value = world.random.bytes(SIZE)
  const put = nodes[0].dht.put('photo', value)
  await world.until(() => holders(world, 'photo').some((node) => node !== nodes[0]), 5 * SECOND, 5)
  world.kill(holders(world, 'photo').find((node) => node !== nodes[0]))
  expect((await run(put)).replicas).toBeGreaterThanOrEqual(3)
})

test.for([
  ['other bytes', (block) => block.map((byte) => byte ^ 1)],
  ['nothing', () => undefined],
])('replicas that answer for a block with %s do not hide it', async ([, spoil]) => {
  const { world, nodes, run } = await network(12, { k: 6 })
  const value = world.random.bytes(SIZE)
  await run(nodes[0].dht.put('photo', value))
  await world.advance(MINUTE)
  for (const liar of holders(world, 'photo').slice(0, 3)) {
    for (const link of inner(liar).links.all()) {
      const send = link.send.bind(link)
      link.send = (packet, onSilence) => {
        if (packet.payload[0] !== BLOCK.type) return send(packet, onSilence)
        const body = spoil(packet.payload.subarray(22))
        if (body) send({ ...packet, payload: Buffer.concat([packet.payload.subarray(0, 22), body]) })
      }
    }
  }
  const readers = world.nodes.filter((node) => !heldBy(node, 'photo'))
  expect(readers.length).toBeGreaterThan(3)
  for (const { dht } of readers) expect(same((await run(dht.get('photo'))).value, value)).toBe(true)
})

test('a peer can have only so many blocks pulled for it', async () => {
  const { world, nodes } = await network(3, {}, { uplinks: [] })
  const [mallory, forwarder, source] = nodes.map(inner)
  let asked = 0
  source.forwarder.blocks.receive = (_, { type }) => {
    asked += Number(type === WANT.type)
    return type === WANT.type
  }
  const body = encode(WANT.content, [source.local.id])
  for (let block = 0; block < 2 * MAX_PULLS_PER_LINK; block++) {
    const payload = encode(envelope, { type: WANT.type, id: mallory.local.randomId(), body })
    mallory.forwarder.sendAlong([forwarder.local.id], payload)
  }
  await world.advance(2 * SECOND)
  expect(asked).toBe(MAX_PULLS_PER_LINK)
})

test('a value whose only holder is slow to send it is waited for, not called missing', async () => {
  const { world, server, nodes, run } = await network(4, { keep: false })
  const value = world.random.bytes(3000)
  await run(server.dht.put('photo', value))
  await world.advance(MINUTE)
  for (const { dht } of nodes) await run(dht.clear())
  // As if its blocks stood in a long queue.
  const { uplink } = inner(server).links
  uplink.pump = () => {}
  server.host.after(10 * SECOND, () => delete uplink.pump && uplink.pump())
  expect((await run(nodes[0].dht.get('photo')))?.value).toEqual(value)
})

test('so is one whose holder had already been taken for silent when its reply came', async () => {
  const { world, server, nodes, run } = await network(4, { keep: false })
  const value = world.random.bytes(3000)
  await run(server.dht.put('photo', value))
  await world.advance(MINUTE)
  for (const { dht } of nodes) await run(dht.clear())
  const { forwarder } = inner(server)
  const { uplink } = inner(server).links
  uplink.pump = () => {}
  const receive = forwarder.receive.bind(forwarder)
  forwarder.receive = (link, packet) =>
    server.host.after(packet.payload[0] === FIND_VALUE.type ? 2 * SECOND : 0, () => receive(link, packet))
  // Giving this one up has the lookup look again at who is left.
  world.kill(nodes[3])
  server.host.after(8 * SECOND, () => delete uplink.pump && uplink.pump())
  expect((await run(nodes[0].dht.get('photo')))?.value).toEqual(value)
})
