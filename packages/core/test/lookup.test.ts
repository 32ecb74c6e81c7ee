import { expect, test } from 'vitest'
import { Lookup } from '../src/routing/lookup.ts'
import { idWith } from './support.ts'

/** Nodes are numbered by their distance from the target. */
function lookupOf(serials, { k = 8, rttOf = () => 1 } = {}) {
  const numbers = new Map()
  const state = { asked: [], finished: false }
  const lookup = new Lookup({
    target: idWith(''),
    k,
    alpha: 3,
    ask: ({ id }) => state.asked.push(numbers.get(id)),
    onFinish: () => Object.assign(state, { finished: true }),
  })
  const add = (serial) => {
    numbers.set(idWith('', serial), serial)
    return lookup.add(idWith('', serial), rttOf(serial))
  }
  const mark = (serial, outcome, ...named) => {
    for (const other of named) add(other)
    lookup.update(add(serial), outcome)
  }
  for (const serial of serials) add(serial)
  lookup.start()
  return { state, mark, closest: () => lookup.closest().map(({ id }) => numbers.get(id)) }
}

const EIGHT = [64, 65, 66, 67, 68, 69, 70, 71]

test('§2.3: α requests are in flight, and each answer frees one at once', () => {
  const { state, mark } = lookupOf(EIGHT)
  expect(state.asked).toEqual([64, 65, 66])
  mark(65, 'answered', 9)
  expect(state.asked).toEqual([64, 65, 66, 9])
})

test('§2.3: a round that brings nothing closer widens the lookup to k', () => {
  const { state, mark } = lookupOf([...EIGHT, 100])
  mark(64, 'answered')
  mark(65, 'answered')
  expect(state.asked).toHaveLength(5)
  mark(66, 'answered')
  expect(state.asked).toEqual(EIGHT)
})

test('§2.3: it ends when the k closest have answered, and not before', () => {
  const { state, mark, closest } = lookupOf([4, 5, 6], { k: 2 })
  mark(4, 'answered')
  mark(5, 'answered', 1)
  expect(state.finished).toBe(false)
  mark(1, 'answered')
  expect(state.finished).toBe(true)
  expect(closest()).toEqual([1, 4])
})

test('§2.3: a slow node frees its slot, a silent one is left out, and a late reply still counts', () => {
  const { state, mark, closest } = lookupOf(EIGHT, { k: 4 })
  mark(64, 'slow')
  expect(state.asked).toEqual([64, 65, 66, 67])
  mark(64, 'silent')
  expect(closest()).toEqual([65, 66, 67, 68])
  mark(64, 'answered', 2)
  expect(closest()).toEqual([2, 64, 65, 66])
})

test('nothing is concluded while most nodes are silent', () => {
  const { state, mark } = lookupOf([1, 2, 3])
  mark(1, 'answered')
  mark(2, 'silent')
  mark(3, 'silent')
  expect(state.finished).toBe(false)
  mark(3, 'failed')
  expect(state.finished).toBe(true)
})

test('footnote 1: among equally far contacts the shortest round trips go first', () => {
  const { state } = lookupOf([9, ...EIGHT], { rttOf: (serial) => (serial === 9 ? 900 : 100 - serial) })
  expect(state.asked).toEqual([9, 70, 69])
})

test('a node does not conclude from its own answer alone while its only peer is late', () => {
  const [self, peer] = [idWith('0'), idWith('1')]
  let isFinished = false
  const lookup = new Lookup({
    target: peer,
    k: 3,
    alpha: 3,
    self,
    ask() {},
    onFinish: () => (isFinished = true),
  })
  lookup.add(self, 0).state = 'answered'
  const late = lookup.add(peer, 50)
  lookup.start()
  lookup.update(late, 'silent')
  expect(isFinished).toBe(false)
  lookup.update(late, 'answered')
  expect(isFinished).toBe(true)
})

test.each([
  [[1, 2, 3, 4], 2],
  [[1, 2, 3], 1],
])('when %j of the closest fail before any answers, each is asked %i times in all', (lost, times) => {
  const { state, mark } = lookupOf([...lost, ...EIGHT])
  for (let round = 0; round < 2; round++) {
    for (const serial of lost) mark(serial, 'failed')
    for (const serial of EIGHT) mark(serial, 'answered')
    expect(state.finished).toBe(round + 1 >= times)
  }
  expect(state.asked.filter((serial) => serial === 1)).toHaveLength(times)
})

test('it ends, and does not just stop asking, when its owner comes to have enough between answers', () => {
  const id = (letter) => letter.repeat(20)
  const events = []
  let hasEnough = false
  const lookup = new Lookup({
    target: id('a'),
    k: 3,
    alpha: 3,
    isMet: () => hasEnough,
    ask: () => events.push('ask'),
    onFinish: (isExhaustive) => events.push({ isExhaustive }),
  })
  lookup.add(id('c'), 1)
  lookup.update(lookup.add(id('b'), 1), 'answered')
  hasEnough = true
  lookup.start()
  expect(events).toEqual([{ isExhaustive: false }])
})
