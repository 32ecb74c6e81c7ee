import { afterEach, expect, test, vi } from 'vitest'
import { MAX_MESSAGE_BYTES } from '../src/framing.ts'
import { Outbox } from '../src/outbox.ts'

const MIB = 1024 * 1024

afterEach(() => vi.useRealTimers())

// A real channel drains on a thread of its own, and may keep up with any burst.
test('what a stalled channel cannot take is queued and counted, and follows in order as it drains', () => {
  vi.useFakeTimers()
  const taken = []
  const channel = {
    bufferedAmount: 0,
    send(message) {
      taken.push(message.at(-1))
      this.bufferedAmount += message.length
    },
  }
  const outbox = new Outbox(channel, expect.unreachable)
  const burst = Array.from({ length: (20 * MIB) / MAX_MESSAGE_BYTES }, (_, index) => index % 251)
  const reused = new Uint8Array(MAX_MESSAGE_BYTES)
  for (const mark of burst) outbox.send(reused.fill(mark))
  vi.advanceTimersByTime(1000)
  expect([channel.bufferedAmount, outbox.bufferedBytes]).toEqual([4 * MIB, 20 * MIB])

  for (let left = 16 * MIB; left >= 0; left -= 4 * MIB) {
    channel.bufferedAmount = 0
    vi.advanceTimersByTime(1000)
    expect(outbox.bufferedBytes).toBe(left)
  }
  expect(taken).toEqual(burst)
  expect(vi.getTimerCount()).toBe(0)
})
