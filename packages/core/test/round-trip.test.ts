import { expect, test } from 'vitest'
import { RoundTrip } from '../src/util/round-trip.ts'

function afterReplies(waitedMs) {
  const estimate = new RoundTrip(250)
  estimate.sample(100)
  for (let reply = 0; reply < 30; reply++) estimate.sample(waitedMs)
  return estimate.timeoutMs
}

test('replies that waited for a frozen tab do not lengthen its timeouts', () => {
  expect(afterReplies(90_000)).toBe(200)
})

test('no timeout is longer than a silent link lasts', () => {
  expect(afterReplies(9000)).toBe(10_000)
})
