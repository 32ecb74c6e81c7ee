import { MAX_FRAME_BYTES } from '@kadweb/core'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { LAST_PART, MAX_MESSAGE_BYTES, messagesOf, PART, Reassembly } from '../src/framing.ts'

const SEED = { seed: 4160, numRuns: 200 }
const message = (kind, length) => new Uint8Array(length).fill(kind, 0, 1)

test('any frame comes back whole from messages of at most 16 KiB', () => {
  const nearEdge = fc
    .tuple(fc.integer({ min: 1, max: 16 }), fc.integer({ min: -1, max: 1 }))
    .map(([parts, offset]) => parts * (MAX_MESSAGE_BYTES - 1) + offset)
  const reassembly = new Reassembly()
  fc.assert(
    fc.property(fc.oneof(nearEdge, fc.integer({ min: 1, max: MAX_FRAME_BYTES })), (length) => {
      const frame = Buffer.alloc(length, 'a pattern of odd length')
      const messages = Array.from(messagesOf(frame), (each) => each.slice())
      expect(Math.max(...messages.map((each) => each.length))).toBeLessThanOrEqual(16 * 1024)
      const frames = messages.flatMap((each) => reassembly.add(each) ?? [])
      expect(frames.map((each) => frame.equals(each))).toEqual([true])
    }),
    SEED,
  )
})

test('a frame without end is refused at the frame limit', () => {
  const reassembly = new Reassembly()
  for (let part = 0; part < 16; part++) reassembly.add(message(PART, MAX_MESSAGE_BYTES))
  expect(() => reassembly.add(message(PART, MAX_MESSAGE_BYTES))).toThrow(/not part of a kadweb frame/)
})

test.each([
  ['nothing', message(LAST_PART, 0)],
  ['an empty frame', message(LAST_PART, 1)],
  ['a short inner part', message(PART, 2)],
  ['an oversized message', message(LAST_PART, MAX_MESSAGE_BYTES + 1)],
  ['an unknown kind', message(9, 10)],
])('%s is refused', (_, bad) => {
  expect(() => new Reassembly().add(bad)).toThrow(/not part of a kadweb frame/)
})
