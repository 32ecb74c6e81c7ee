import { readFileSync } from 'node:fs'
import { toHex } from '@kadweb/core/toolkit'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { changeOf, merge } from '../src/change.ts'
import { Coverage } from '../src/coverage.ts'
import { chunksOf, encodeFrame } from '../src/format.ts'

const SEEDED = { seed: 1, numRuns: 200 }

test('the test vectors of the manual hold', () => {
  const doc = Object.assign(new Y.Doc(), { clientID: 7 })
  doc.getText('t').insert(0, 'milk')
  doc.getText('t').delete(1, 1)
  const change = changeOf(Y.encodeStateAsUpdate(doc))
  const cursor = { client: 7, clock: 1, state: '{}' }
  const vectors = {
    update: change.update,
    summary: change.coverage.encode(),
    chunk: chunksOf(change, new Uint8Array(8).fill(3), 5)[0],
    frame: encodeFrame('notes', 0, { update: change.update, cursor }),
  }
  const lines = Object.entries(vectors).map(([name, bytes]) => `${name.padEnd(9)}${toHex(bytes)}`)
  expect(readFileSync(new URL('../../../docs/yjs.md', import.meta.url), 'utf8')).toContain(lines.join('\n'))
})

test('coverage is the set of the clocks that were added, also once it is encoded', () => {
  const span = fc.tuple(fc.nat(1), fc.nat(30), fc.nat(6))
  const clocksOf = (spans) =>
    spans.flatMap(([client, start, length]) => Array.from({ length }, (_, at) => `${client}/${start + at}`))
  const coverageOf = (spans) => {
    const coverage = new Coverage()
    for (const [client, start, length] of spans) coverage.deletes.add(client, start, start + length)
    return coverage
  }
  const property = fc.property(fc.array(span, { maxLength: 30, size: 'max' }), span, (spans, probe) => {
    const clocks = new Set(clocksOf(spans))
    const coverage = Coverage.decode(coverageOf(spans).encode())
    expect(coverage.deletedLength).toBe(clocks.size)
    expect(coverage.covers(coverageOf([probe]))).toBe(clocksOf([probe]).every((clock) => clocks.has(clock)))
  })
  fc.assert(property, SEEDED)
})

test('merged updates cover their parts, and not the gaps between them', () => {
  const edit = fc.record({ at: fc.nat(), deletes: fc.boolean(), isKept: fc.boolean() })
  const property = fc.property(fc.array(edit, { maxLength: 60, size: 'max' }), (edits) => {
    const doc = new Y.Doc()
    const [text, updates] = [doc.getText(), []]
    doc.on('update', (update) => updates.push(update))
    for (const { at, deletes } of edits) {
      if (deletes && text.length > 0) text.delete(at % text.length, 1)
      else text.insert(at % (text.length + 1), 'x')
    }
    const { coverage } = changeOf(merge(updates.filter((_, index) => edits[index].isKept)))
    expect(updates.map((update) => coverage.covers(changeOf(update).coverage))).toEqual(
      edits.map(({ isKept }) => isKept),
    )
    expect(changeOf(merge(updates)).coverage.encode()).toEqual(Coverage.ofDoc(doc).encode())
  })
  fc.assert(property, SEEDED)
})
