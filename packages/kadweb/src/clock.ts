import type { Clock } from '@kadweb/core'

/** A longer delay overflows `setTimeout`, which then fires at once. */
const MAX_DELAY_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.max(0, Math.min(Math.ceil(delayMs), MAX_DELAY_MS)))
    return { cancel: () => clearTimeout(timer) }
  },
}
