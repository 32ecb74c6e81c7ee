import { readFileSync } from 'node:fs'
import { fromHex, toHex } from '@kadweb/core/toolkit'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { readPieces } from '../../spaces/src/base/yjs-pieces.ts'
import { changeOf, merge } from '../src/change.ts'
import { Coverage } from '../src/coverage.ts'

const SEEDED = { seed: 1, numRuns: 200 }

test('the test vectors of the manual hold', () => {
  const doc = Object.assign(new Y.Doc(), { clientID: 7 })
  doc.getText('t').insert(0, 'milk')
  doc.getText('t').delete(1, 1)
  const manual = readFileSync(new URL('../../../docs/internals/documents.md', import.meta.url), 'utf8')
  const [update, chunk] = ['update', 'chunk'].map(
    (name) => new RegExp(`^${name} +([0-9a-f]+)$`, 'm').exec(manual)[1],
  )
  const base = { records: new Map([['yjs/notes/0a-0/0', {}]]), get: () => ({ value: fromHex(chunk) }) }
  const read = readPieces(base, 'notes', new Set(), () => expect.unreachable())
  expect([Y.encodeStateAsUpdate(doc), ...read].map((each) => toHex(each))).toEqual([update, update])
})

test('coverage is the set of the clocks that were added', () => {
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
    const coverage = coverageOf(spans)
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
    expect(changeOf(merge(updates)).coverage).toEqual(Coverage.ofDoc(doc))
  })
  fc.assert(property, SEEDED)
})
