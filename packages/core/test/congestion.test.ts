import { SECOND } from '@kadweb/sim'
import { expect, test } from 'vitest'
import { ask } from '../src/routing/ask.ts'
import { FrameType } from '../src/wire/frames.ts'
import { FIND_NODE } from '../src/wire/messages.ts'
import { inner, network } from './support.ts'

/** For a minute, peers ask a tab for contacts 50 times a second, which takes 320 kbit/s to answer. */
async function underLookups(uplinkBitsPerSecond, prepare = () => {}) {
  const { world, nodes, run } = await network(24)
  const tab = await world.addNode({ uplinkBitsPerSecond })
  await world.advance(20 * SECOND)
  const { local } = inner(tab)
  const linked = nodes.filter((node) => inner(node).links.get(local.id))
  const askers = linked.slice(0, 10)
  const lookUp = (node) => ask(inner(node), local.id, FIND_NODE, { target: local.id }, { attempts: 1 })
  prepare(linked.slice(10), inner(tab))
  let longestQueueMs = 0
  for (let round = 0; round < 300; round++) {
    for (const asker of askers) void lookUp(asker)
    // Its own calls are how it comes to notice.
    if (round % 5 === 0) void tab.dht.get(`key ${round}`).catch(() => {})
    await world.advance(200)
    longestQueueMs = Math.max(longestQueueMs, tab.host.upload(0) - world.nowMs)
  }
  const { refused } = local.counters
  await world.advance(30 * SECOND)
  return { longestQueueMs, refused, answersAgain: (await run(lookUp(askers[0]))) !== undefined }
}

test('a tab whose uplink fills with lookups turns them down, and takes them again afterwards', async () => {
  const { longestQueueMs, answersAgain } = await underLookups(256e3)
  expect(longestQueueMs).toBeLessThan(12 * SECOND)
  expect(answersAgain).toBe(true)
})

test('a fast one turns none down, though four of its peers are jammed', async () => {
  const { refused } = await underLookups(20e6, (peers, { links, local }) => {
    for (const peer of peers.slice(0, 4)) {
      const link = inner(peer).links.get(local.id)
      // Its frames keep coming, and its pongs never do.
      const sendStatus = link.sendStatus.bind(link)
      link.sendStatus = () => sendStatus(FrameType.status)
      const talk = () => {
        link.ack()
        peer.host.after(20, talk)
      }
      talk()
      links.get(inner(peer).local.id).ping()
    }
  })
  expect(refused).toBe(0)
})
