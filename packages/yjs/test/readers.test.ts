// With real cryptography, over sockets.
import { nodeOf } from '@kadweb/core/internal'
import { concat, utf8 } from '@kadweb/core/toolkit'
import { enterRoom } from '@kadweb/rooms/internal'
import { createSpace, openSpace } from 'kadweb/spaces'
import { createTestnet } from 'kadweb/testing'
import { KadwebProvider } from 'kadweb/yjs'
import { afterAll, expect, onTestFinished, test } from 'vitest'
import * as Y from 'yjs'
import { unlocked } from '../../spaces/test/harness.ts'
import { decodeFrame, encodeFrame } from '../src/format.ts'
import { passFor } from '../src/live.ts'

const { nodes, close } = await createTestnet(3)
const [ada, bob, eve] = nodes
afterAll(close)

async function attach(space) {
  const provider = new KadwebProvider(space, new Y.Doc())
  onTestFinished(() => space.close())
  await new Promise((resolve) => provider.once('sync', resolve))
  const states = () => Object.fromEntries(provider.awareness.getStates())
  return { space, provider, text: provider.doc.getText(), id: provider.doc.clientID, states }
}

function updateOf(text) {
  const doc = new Y.Doc()
  doc.getText().insert(0, text)
  return Y.encodeStateAsUpdate(doc)
}

/** Enters the documents' room with no provider, and resolves once Ada's has greeted it. */
async function handMade(link) {
  const [keys, signer] = await unlocked({ dht: eve }, link)
  const room = await enterRoom(eve, { secret: concat([keys.roomSecret, utf8('/yjs')]) })
  onTestFinished(() => room.leave())
  const frames = []
  room.on('message', ({ data }) => frames.push(decodeFrame(data)))
  await expect.poll(() => frames[0]?.hello).toBeDefined()
  const send = (cargo, seat = 0) => room.broadcast(encodeFrame('default', seat, cargo))
  return { room, frames, send, signer, hello: { wantsReply: false } }
}

const cursor = (client, state, clock = 1) => ({ cursor: { client, clock, state: JSON.stringify(state) } })

test("a read link gives a live view with cursors, and the reader's edits go nowhere", async () => {
  const writer = await attach(await createSpace(ada))
  writer.text.insert(0, 'stored')
  await writer.space.synced()
  const reader = await attach(await openSpace(bob, writer.space.readLink))
  expect(reader.text.toString()).toBe('stored')
  reader.text.insert(0, 'mine ')
  reader.provider.awareness.setLocalState({ name: 'Bob' })
  writer.text.insert(6, ' and live')
  await expect.poll(() => reader.text.toString()).toBe('mine stored and live')
  await expect.poll(() => writer.states()[reader.id]).toEqual({ name: 'Bob' })
  await Promise.all([reader.space.synced(), writer.space.synced()])
  expect(writer.text.toString()).toBe('stored and live')
})

test('an update counts only with a pass that was made for its sender, and nonsense harms nothing', async () => {
  const writer = await attach(await createSpace(ada))
  const { room, frames, send, hello } = await handMade(writer.space.readLink)
  const own = await nodeOf(eve).publisher.writer.sign(passFor(eve.id))
  await send({ update: updateOf('unannounced') })
  for (const pass of [undefined, frames[0].hello.pass, own])
    await send({ hello: { ...hello, pass }, update: updateOf('forged'), isAnswer: true })
  for (const data of ['text', { some: 'json' }, new Uint8Array(0), Uint8Array.of(1, 200), Uint8Array.of(2)])
    await room.broadcast(data)
  await send({ ask: { clocks: [{ client: writer.id, clock: 2 ** 50 }], deletedLength: 0 } })
  for (const state of ['{', '7']) await send({ cursor: { client: 7, clock: 9, state } })
  await send(cursor(writer.id, { name: 'not Ada' }, 99))
  await send(cursor(7, { name: 'Eve' }))
  await expect.poll(writer.states).toEqual({ [writer.id]: {}, 7: { name: 'Eve' } })
  expect([writer.text.toString(), await writer.space.list()]).toEqual(['', []])
})

test("a writer's damaged update is left out with a warning", async () => {
  const writer = await attach(await createSpace(ada))
  const warnings = []
  onTestFinished(ada.on('warning', ({ message }) => warnings.push(message)))
  const { send, signer, hello } = await handMade(writer.space.link)
  await send({
    hello: { ...hello, pass: await signer.sign(passFor(eve.id)) },
    update: updateOf('cut').slice(0, -3),
  })
  await send({ update: updateOf('sound') })
  await expect.poll(() => writer.text.toString()).toBe('sound')
  expect(warnings).toEqual([expect.stringContaining('got a damaged update, which was left out')])
})

test("a reader has one cursor for each provider, cannot keep a writer's, and gets one answer a second", async () => {
  const writer = await attach(await createSpace(ada))
  const { frames, send, hello } = await handMade(writer.space.readLink)
  const doc = new Y.Doc()
  await send({ hello })
  const startedAt = performance.now()
  for (let client = 1; client <= 50; client++)
    await send({ ...cursor(client, {}), ask: { clocks: [], deletedLength: 0 } })
  await send(cursor(doc.clientID, { name: 'squatter' }, 1000))
  await expect.poll(writer.states).toEqual({ [writer.id]: {}, [doc.clientID]: { name: 'squatter' } })
  expect(writer.provider.awareness.meta.size).toBe(2)
  const other = new KadwebProvider(await openSpace(bob, writer.space.link), doc)
  onTestFinished(() => other.destroy())
  other.awareness.setLocalState({ name: 'Bob' })
  await expect.poll(() => writer.states()[doc.clientID]).toEqual({ name: 'Bob' })
  await send(cursor(doc.clientID, null, 2000))
  await send(cursor(8, { name: 'last' }))
  await expect.poll(writer.states).toMatchObject({ [doc.clientID]: { name: 'Bob' }, 8: { name: 'last' } })
  // Bob's provider has answered nothing, since no ask came after it had joined.
  expect(frames.filter(({ isAnswer }) => isAnswer).length).toBeLessThanOrEqual(
    1 + (performance.now() - startedAt) / 1000,
  )
})
