import { expect, test } from 'vitest'
import { MAX_LAG_MS, Scheduler } from '../src/local/scheduler.ts'

/** A timeout of 30 ms, on a clock whose timers fire when the test says. */
function timeout() {
  const state = { nowMs: 0, firedAt: undefined, pending: undefined }
  const clock = {
    monotonic: () => state.nowMs,
    after(delayMs, callback) {
      state.pending = { dueAt: state.nowMs + delayMs, callback }
      return { cancel: () => Object.assign(state, { pending: undefined }) }
    },
  }
  const timer = new Scheduler(clock, expect.unreachable).overdue(30, () => {
    state.firedAt = state.nowMs
  })
  const fire = (lateMs) => {
    const { dueAt, callback } = state.pending
    Object.assign(state, { nowMs: dueAt + lateMs, pending: undefined })
    callback()
  }
  return { state, timer, fire }
}

test.for([
  ['on an idle thread', [1], 31],
  ['once the thread has caught up', [10, 0], 80],
  ['after a sleep, at once', [60_000], 60_030],
])('a timeout fires %s', ([, lateness, atMs]) => {
  const { state, fire } = timeout()
  for (const lateMs of lateness) fire(lateMs)
  expect(state).toMatchObject({ firedAt: atMs, pending: undefined })
})

test('it fires in the end on a thread that stays behind', () => {
  const { state, fire } = timeout()
  for (let turn = 0; state.pending && turn < 100; turn++) fire(20)
  expect(state.firedAt).toBeGreaterThanOrEqual(30 + MAX_LAG_MS)
  expect(state.firedAt).toBeLessThanOrEqual(30 + MAX_LAG_MS + 20)
})

test('it can be cancelled while it waits on', () => {
  const { state, timer, fire } = timeout()
  fire(10)
  timer.cancel()
  expect(state).toMatchObject({ firedAt: undefined, pending: undefined })
})
