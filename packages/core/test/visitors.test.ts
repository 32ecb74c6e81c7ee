import { MINUTE, SECOND } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { inner, network } from './support.ts'

const meanLinks = (nodes) => nodes.reduce((sum, { dht }) => sum + dht.links().length, 0) / nodes.length

test('hidden tabs keep few links, go on serving, and link up again when they are seen', async () => {
  const { world, nodes, run } = await network(24)
  await world.advance(MINUTE)
  const visible = meanLinks(nodes)
  for (const { host } of nodes) host.isHidden = true
  await world.advance(20 * SECOND)
  expect(meanLinks(nodes)).toBe(visible)
  await world.advance(2 * MINUTE)
  expect(meanLinks(nodes)).toBeLessThan(visible / 2)

  const opened = world.network.traffic.linksOpened
  await world.advance(5 * MINUTE)
  expect(world.network.traffic.linksOpened).toBe(opened)
  expect((await run(nodes[0].dht.put('key', 'value'))).replicas).toBeGreaterThanOrEqual(10)
  for (const { dht } of nodes) expect((await run(dht.get('key'))).text()).toBe('value')

  for (const { host } of nodes) host.isHidden = false
  await world.advance(2 * MINUTE)
  expect(meanLinks(nodes)).toBeGreaterThan(visible * 0.7)
})

test('one hidden tab among visible ones keeps few links, and opens none only to shed it', async () => {
  const { world, nodes } = await network(24)
  await world.advance(MINUTE)
  for (const node of nodes.slice(0, 8)) {
    let opened = 0
    node.host.isHidden = true
    await world.advance(2 * MINUTE)
    inner(node).links.opened.on(() => opened++)
    await world.advance(3 * MINUTE)
    expect(opened).toBe(0)
    expect(node.dht.links().length).toBeLessThanOrEqual(9)
    node.host.isHidden = false
    await world.advance(MINUTE)
  }
})

test('where visits are brief a newcomer is a guest for a minute, and otherwise serves at once', async () => {
  const { world, nodes, run } = await network(8)
  await run(nodes[0].dht.put('key', 'value'))
  await world.advance(2 * MINUTE)
  const visit = async () => {
    const node = await world.addNode()
    await world.advance(10 * SECOND)
    return node
  }
  for (let brief = 0; brief < 3; brief++) {
    const node = await visit()
    expect(inner(node).local.serving).toBe(true)
    await world.close(node)
  }
  await world.advance(SECOND)
  const guest = await visit()
  expect([inner(guest).local.serving, guest.dht.held()]).toEqual([false, []])
  expect((await run(guest.dht.get('key'))).text()).toBe('value')
  await run(guest.dht.put('its own', 'value'))
  await world.advance(MINUTE)
  expect(inner(guest).local.serving).toBe(true)
  expect(guest.dht.held().map(({ key }) => key)).toContain('key')
  await world.advance(2 * MINUTE)
  expect(inner(await visit()).local.serving).toBe(true)
})
