/** A link that is silent for so long is closed, so what takes longer has measured a sleep. */
const LONGEST_MS = 10_000

/** A smoothed round trip and its deviation, as in RFC 6298. */
export class RoundTrip {
  smoothedMs: number
  #deviationMs: number
  #measured = false

  constructor(guessMs: number) {
    this.smoothedMs = guessMs
    this.#deviationMs = guessMs / 4
  }

  sample(sampleMs: number): void {
    if (sampleMs > LONGEST_MS) return
    if (this.#measured) {
      // One freeze says little about the next answer.
      const ms = Math.min(sampleMs, 2 * this.timeoutMs)
      this.#deviationMs += (Math.abs(ms - this.smoothedMs) - this.#deviationMs) / 4
      this.smoothedMs += (ms - this.smoothedMs) / 8
    } else {
      this.#measured = true
      this.smoothedMs = sampleMs
      this.#deviationMs = sampleMs / 4
    }
  }

  /** How long to wait before suspecting a loss. The floor covers timer and scheduling noise. */
  get timeoutMs(): number {
    return Math.min(LONGEST_MS, this.smoothedMs + Math.max(4 * this.#deviationMs, this.smoothedMs / 2, 30))
  }
}

/** Time to allow for sending this much over a slow uplink: 4 Mbit/s. */
export function transferMs(bytes: number): number {
  return bytes / 500
}
