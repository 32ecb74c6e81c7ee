import { expect, test } from 'vitest'
import { Uplink } from '../src/links/uplink.ts'

const RTT_MS = 50
const BYTES = 4000

/** Sends bursts of four flights over an uplink of this rate. Some answers come late, as after a lost packet. */
function measured(bytesPerMs, lateMsOf = () => 0, bursts = 50) {
  let nowMs = 0
  const scheduler = { now: () => nowMs, coalesce: () => () => {} }
  const uplink = new Uplink({ scheduler, config: { guestLinks: 0 } })
  for (let burst = 0; burst < bursts; burst++) {
    const answers = [0, 1, 2, 3].map((index) => ({
      flight: { bytes: BYTES, firstSentAt: nowMs, sentAt: nowMs },
      at: nowMs + ((index + 1) * BYTES) / bytesPerMs + RTT_MS + lateMsOf(index),
    }))
    for (const { flight } of answers) uplink.sent(flight)
    for (const { flight, at } of answers.sort((a, b) => a.at - b.at)) {
      nowMs = at
      uplink.taken(flight, RTT_MS)
    }
  }
  return uplink
}

test.for([32, 625, 12_500])('an uplink of %i bytes a ms is measured', (rate) => {
  expect(measured(rate).rate / rate).toBeCloseTo(1, 1)
})

test('a link that answers late does not make the whole uplink seem slow', () => {
  expect(measured(2500, (index) => (index === 1 ? 400 : 0)).rate / 2500).toBeCloseTo(1, 1)
})

test('until it is measured, a node plans with less than it tells its peers', () => {
  const unmeasured = measured(2500, undefined, 0)
  expect(unmeasured.dependableRate).toBeLessThan(unmeasured.advertised)
  const known = measured(2500)
  expect(known.dependableRate).toBe(known.advertised)
})
