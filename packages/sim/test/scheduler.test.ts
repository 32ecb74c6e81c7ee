import { expect, test } from 'vitest'
import { Random } from '../src/random.ts'
import { HOUR, Scheduler } from '../src/scheduler.ts'

test('events fire by time, then in the order in which they were scheduled', async () => {
  const scheduler = new Scheduler()
  const random = new Random(1)
  const fired = []
  let scheduled = 0
  const add = () => {
    const order = scheduled++
    const delayMs = 1 + random.below(random.pick([3, 100_000, 5 * HOUR]))
    const dueMs = scheduler.nowMs + delayMs
    scheduler.after(delayMs, () => {
      fired.push({ order, dueMs, atMs: scheduler.nowMs })
      if (scheduled < 5000) add()
    })
  }
  for (let count = 0; count < 1000; count++) add()
  await scheduler.advance(200 * HOUR)
  expect(fired).toHaveLength(5000)
  expect(fired.filter(({ dueMs, atMs }) => dueMs !== atMs)).toEqual([])
  expect(fired).toEqual(fired.toSorted((a, b) => a.dueMs - b.dueMs || a.order - b.order))
})

test("all of an event's promise reactions run before the next event", async () => {
  const scheduler = new Scheduler()
  const seen = []
  scheduler.after(5, async () => {
    for (let turn = 0; turn < 1000; turn++) await undefined
    seen.push('first')
  })
  scheduler.after(5, () => seen.push('second'))
  scheduler.after(5, () => seen.push('cancelled')).cancel()
  await scheduler.advance(10)
  expect(seen).toEqual(['first', 'second'])
})

test('time stops when the promise settles', async () => {
  const scheduler = new Scheduler()
  scheduler.after(500, () => {})
  await scheduler.run(scheduler.sleep(120))
  await new Promise((resolve) => setTimeout(resolve, 5))
  expect(scheduler.nowMs).toBe(120)
})

test('a run fails at its limit, or when an event throws', async () => {
  const scheduler = new Scheduler()
  await expect(scheduler.run(new Promise(() => {}), 1000)).rejects.toThrow('Still pending')
  scheduler.after(1, () => {
    throw new Error('broken')
  })
  await expect(scheduler.advance(10)).rejects.toThrow('broken')
})

test('held work takes no virtual time', async () => {
  const scheduler = new Scheduler()
  await scheduler.run(scheduler.hold(new Promise((resolve) => setTimeout(resolve, 20))))
  expect(scheduler.nowMs).toBe(0)
})
