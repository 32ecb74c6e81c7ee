import { MINUTE } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { byDistance, collect, heldBy, network } from './support.ts'

const shown = (entry) => (entry.deleted ? `-${entry.item}` : entry.text())

test('current entries come first, then each change once, pushed', async () => {
  const { world, nodes, run } = await network(16, { k: 5, maxLinks: 8 })
  const [writer, watcher] = nodes.map((node) => node.dht)
  for (const item of ['a', 'b', 'gone']) await run(writer.put('room', item, { item }))
  await run(writer.delete('room', { item: 'gone' }))
  const seen = collect(watcher.watch('room'), shown)
  await world.until(() => seen.items.length === 2, 2000)
  for (const change of [
    () => writer.put('room', 'c', { item: 'a' }),
    () => writer.delete('room', { item: 'b' }),
    () => watcher.put('room', 'own'),
  ]) {
    const count = seen.items.length
    await run(change())
    await world.until(() => seen.items.length > count, 500)
  }
  await world.advance(3 * MINUTE)
  expect(seen.items).toEqual(['a', 'b', 'c', '-b', 'own'])
})

test('it outlives every replica that it began with, and a spell offline', async () => {
  const { world, server, run } = await network(20, { k: 4, maxLinks: 8 })
  const [writer, watcher] = await world.addNodes(2, { client: true })
  await run(writer.dht.put('key', '1', { owned: true }))
  const seen = collect(watcher.dht.watch('key', { owner: writer.dht.publicKey }), shown)
  await world.advance(5000)
  const replicas = byDistance(world, heldBy(writer, 'key').id).filter((node) => node.dht.stats().serving)
  for (const node of replicas.slice(0, 5)) if (node !== server) world.kill(node)
  await run(writer.dht.put('key', '2', { owned: true }))
  await world.until(() => seen.items.length === 2, MINUTE)
  world.partition([watcher])
  await world.advance(MINUTE)
  for (const value of ['3', '4']) await run(writer.dht.put('key', value, { owned: true }))
  await world.advance(4 * MINUTE)
  world.heal()
  await world.until(() => seen.items.at(-1) === '4', MINUTE)
  expect(seen.items).toEqual(['1', '2', '4'])
})

test('leaving the loop, aborting and closing each free everything', async () => {
  const { world, nodes, run } = await network(6)
  const { dht } = nodes[0]
  const total = (name) => world.everyone.reduce((sum, node) => sum + node.dht.stats()[name], 0)
  const controller = new AbortController()
  const left = dht.watch('key')
  const aborted = collect(dht.watch('key', { signal: controller.signal }))
  const closed = collect(nodes[1].dht.watch('key'))
  await world.advance(MINUTE)
  expect(total('watchers')).toBeGreaterThanOrEqual(6)
  await left.return()
  controller.abort('stop')
  await run(nodes[1].dht.close())
  await world.advance(1000)
  expect([aborted.error, closed.ended, total('watches'), total('watchers')]).toEqual(['stop', true, 0, 0])
})

test('a node runs at most 256 watches', async () => {
  const { nodes } = await network(1)
  for (let index = 0; index < 256; index++) nodes[0].dht.watch(`key ${index}`)
  expect(() => nodes[0].dht.watch('one more')).toThrow(expect.objectContaining({ code: 'LIMIT_REACHED' }))
})
