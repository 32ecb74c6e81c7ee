// The odd states that format 1 could be left in. The releases' tests open what d46f63a really wrote.
import { bytes, Emitter, encode, rest, struct } from '@kadweb/core/toolkit'
import { deleteDocument } from 'kadweb/yjs'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { Base } from '../../spaces/src/base/base.ts'
import { sessionOf } from '../../spaces/test/harness.ts'
import { CLIENT, office } from './harness.ts'

const body = struct({ summary: bytes(0), update: rest })

function chunksOf(update, id: number, count: number) {
  const all = encode(body, { summary: new Uint8Array(), update }).slice()
  const size = Math.ceil(all.length / count)
  return Array.from({ length: count }, (_, index) =>
    Uint8Array.of(
      1,
      ...Array(8).fill(id),
      id,
      index,
      count,
      ...all.subarray(index * size, (index + 1) * size),
    ),
  )
}

/** A document in three chunks that was stored with an update whose base is lost, and half of another piece. */
function oldBase() {
  const [source, stored, other, updates] = [new Y.Doc(), new Y.Doc(), new Y.Doc(), []]
  source.on('update', (update) => updates.push(update))
  for (const word of ['old', ' lost', ' waiting']) source.getText().insert(source.getText().length, word)
  for (const update of [updates[0], updates[2]]) Y.applyUpdate(stored, update)
  other.getText().insert(0, 'never whole')
  const chunks = [
    ...chunksOf(Y.encodeStateAsUpdate(stored), 1, 3).reverse(),
    chunksOf(Y.encodeStateAsUpdate(other), 2, 2)[0],
  ]
  const records = new Map(chunks.map((value, index) => [`yjs/default/0a-0/${index}`, { value }]))
  const get = (name) => records.get(name)
  return {
    records,
    get,
    yjsPieces: Base.prototype.yjsPieces,
    changed: new Emitter(),
    standing: 'saved',
    syncing: 0,
    sync: async () => 'saved',
    close() {},
  }
}

test('a piece with a gap opens, is built on and compacted, and does not show again once deleted', async () => {
  const { world, run, open, attach, link, readLink } = await office(0)
  const base = oldBase()
  const visit = async (given) => {
    const space = await open(await world.addNode(CLIENT), given)
    sessionOf(space).base = base
    const editor = attach(space)
    const shown = []
    editor.text.observe(() => shown.push(editor.text.toString()))
    await world.until(() => editor.provider.synced)
    return { ...editor, shown }
  }
  expect((await visit(readLink)).shown).toEqual(['old'])
  const { text, space, provider } = await visit(link)
  text.insert(3, ' and new'.padEnd(100_000))
  text.delete(11, text.length - 11)
  await run(space.synced())
  expect((await visit(readLink)).text.toString()).toBe('old and new')
  await run(deleteDocument(space, 'default'))
  await run(space.synced())
  const late = await visit(readLink)
  expect([provider.status, late.shown, (await late.space.list()).length]).toEqual(['disconnected', [], 1])
})
