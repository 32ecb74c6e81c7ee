// One rule: what is written without a lifetime stays on keepers until it is replaced, deleted or unpublished.
import { HOUR, MINUTE, SECOND } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { give } from '../src/sync/exchange.ts'
import { collect, failure, inner, kept, network } from './support.ts'

const DAY = 24 * HOUR
const texts = (entries) => entries.map((entry) => entry.text())

/** Everyone leaves, and a new visitor comes after this long. */
async function later(world, ms) {
  await world.advance(5 * SECOND)
  for (const node of [...world.nodes]) world.kill(node)
  await world.advance(ms)
  return (await world.addNode()).dht
}

test('what has no lifetime outlasts its writer, and what has one does not', async () => {
  const { world, nodes, run } = await network(1)
  const [{ dht }] = nodes
  await run(dht.put('lasting', 'x'))
  await run(dht.put('timed', 'x', { ttlMs: HOUR, republish: true }))
  await run(dht.put('unrenewed', 'x', { republish: false }))
  const [pinned, unpublished, timed] = await run(
    Promise.all([dht.putImmutable('a'), dht.putImmutable('b'), dht.putImmutable('c', { ttlMs: HOUR })]),
  )
  await dht.unpublish(unpublished.hash)
  const soon = await later(world, 2 * HOUR)
  expect(await run(soon.getImmutable(unpublished.hash))).toHaveLength(1)
  const visitor = await later(world, 9 * DAY)
  expect(await run(visitor.get('lasting'))).toMatchObject({ expiresAt: Infinity })
  expect(await run(visitor.getImmutable(pinned.hash))).toHaveLength(1)
  for (const key of ['timed', 'unrenewed']) expect(await run(visitor.get(key))).toBeUndefined()
  for (const { hash } of [unpublished, timed]) expect(await run(visitor.getImmutable(hash))).toBeUndefined()
})

test('an immutable record stays while any writer pins it, and a pin can be given up offline', async () => {
  const { world, nodes, run } = await network(2)
  const [{ hash }] = await run(Promise.all(nodes.map(({ dht }) => dht.putImmutable('shared'))))
  world.partition([nodes[0]])
  await world.advance(MINUTE)
  await nodes[0].dht.unpublish(hash)
  world.heal()
  await world.advance(MINUTE)
  expect(await run((await later(world, 2 * DAY)).getImmutable(hash))).toHaveLength(6)
  await (await world.addNode({ storage: nodes[1].storage })).dht.unpublish(hash)
  expect(await run((await later(world, 2 * DAY)).getImmutable(hash))).toBeUndefined()
})

test.each([
  ['deleted', (dht) => dht.delete('key')],
  ['replaced by one that has expired', (dht) => dht.put('key', 'brief', { ttlMs: MINUTE })],
])(
  'a record that was %s comes back neither with its writer nor by a replay, however late',
  async (_, end) => {
    const writerKey = `kadweb-writer-${'11'.repeat(32)}`
    const { world, server, nodes, run } = await network(2, { writerKey })
    await run(nodes[0].dht.put('key', 'old'))
    const old = inner(nodes[0]).store.all()
    world.kill(nodes[0])
    await run(end(nodes[1].dht))
    await later(world, 9 * DAY)
    const back = await world.addNode({ storage: nodes[0].storage })
    await run(give(inner(back), inner(server).local.id, old))
    for (const { dht } of world.nodes) expect(await run(dht.get('key'))).toBeUndefined()
  },
)

test('a newer entry does not fade from the tabs while an older one is renewed', async () => {
  const { world, nodes, run } = await network(2)
  await run(nodes[0].dht.put('key', 'older'))
  const writer = await world.addNode({ client: true })
  await run(writer.dht.put('key', 'newer'))
  await world.close(writer)
  await world.advance(25 * HOUR)
  for (const { dht } of nodes) expect((await dht.get('key', { local: true })).text()).toBe('newer')
})

test('a copy that lapsed while its tab was away does not come back beside a renewed entry', async () => {
  const { world, server, nodes, run } = await network(2)
  const [writer, holder] = nodes
  await run(writer.dht.put('wall', 'replaced'))
  await run(holder.dht.put('wall', 'renewed'))
  await world.advance(5 * SECOND)
  await world.close(holder)
  await run(writer.dht.put('wall', 'brief', { ttlMs: MINUTE }))
  await world.close(writer)
  await world.close(server)
  await world.advance(50 * HOUR)
  await world.addServer({ address: server.dht.addresses[0] })
  const { dht } = await world.addNode({ storage: holder.storage })
  await world.advance(5 * MINUTE)
  expect(texts(await run(dht.getAll('wall')))).toEqual(['renewed'])
})

test('a keeper has every entry of a key that is full on the tabs, and a listing or a watch gets them all', async () => {
  const { world, server, nodes, run } = await network(3, {}, { uplinks: [] })
  const warnings = []
  for (const { dht } of nodes) dht.on('warning', (warning) => warnings.push(warning))
  const write = (_, at) => nodes[at % 3].dht.put('guestbook', `${at}`, { item: `${at}` })
  await run(Promise.all(Array.from({ length: 1050 }, write)))
  await world.advance(5 * SECOND)
  const { dht } = await world.addNode()
  const watched = collect(dht.watch('guestbook'))
  const all = await run(dht.getAll('guestbook'))
  expect([all.length, (await run(kept(server))).length, warnings]).toEqual([1050, 1050, []])
  await world.until(() => watched.items.length === 1050, 10 * SECOND)

  const paged = []
  for (const _ of [1, 2, 3, 4])
    paged.push(...(await run(dht.getAll('guestbook', { last: 400, before: paged.at(-1) }))))
  expect(texts(paged)).toEqual(texts(all))

  world.kill(server)
  await world.advance(30 * SECOND)
  expect(await run(failure(nodes[0].dht.getAll('guestbook')))).toMatchObject({ code: 'OFFLINE' })
  expect(await run(nodes[0].dht.getAll('guestbook', { last: 10 }))).toHaveLength(10)
})

test('while the keeper is away nothing is called missing, and the tabs go on with what they have', async () => {
  const { world, server, run } = await network(0)
  const first = await world.addNode()
  await run(first.dht.put('archived', 'x', { owned: true }))
  const { hash } = await run(first.dht.putImmutable('x'))
  await world.close(first)
  const [ada, bob] = await world.addNodes(3, { writerKey: first.dht.exportWriterKey() })
  await world.advance(5 * SECOND)
  world.kill(server)
  await world.advance(30 * SECOND)
  const owner = first.dht.publicKey
  const watched = collect(bob.dht.watch('archived', { owner }))
  for (const call of [
    ada.dht.get('archived', { owner }),
    ada.dht.getAll('archived', { owner }),
    ada.dht.getImmutable(hash),
    ada.dht.put('archived', 'default', { owned: true, ifVersion: 0 }),
  ].map(failure))
    expect(await run(call)).toMatchObject({ code: 'OFFLINE', mayBeStored: false })
  await run(ada.dht.put('news', 'x'))
  await run(ada.dht.announce('lobby'))
  expect(texts(await run(bob.dht.getAll('news')))).toEqual(['x'])
  expect([await run(bob.dht.findPeers('lobby')), await run(bob.dht.findPeers('empty'))]).toEqual([
    [ada.id],
    [],
  ])

  await world.addServer({ address: server.dht.addresses[0], storage: server.storage })
  await world.until(() => watched.items.length === 1, MINUTE)
  expect(await run(ada.dht.get('never written'))).toBeUndefined()
})
