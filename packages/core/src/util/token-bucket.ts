const BURST_SECONDS = 2

export class TokenBucket {
  readonly #perSecond: number
  #tokens: number
  #refilledAt = Number.NEGATIVE_INFINITY

  constructor(perSecond: number) {
    this.#perSecond = perSecond
    this.#tokens = 0
  }

  /** Takes the tokens and returns 0, or takes none and returns the ms until there are enough. */
  take(count: number, now: number): number {
    const earned = ((now - this.#refilledAt) * this.#perSecond) / 1000
    this.#tokens = Math.min(this.#perSecond * BURST_SECONDS, this.#tokens + earned)
    this.#refilledAt = now
    if (this.#tokens < count) return Math.ceil(((count - this.#tokens) * 1000) / this.#perSecond)
    this.#tokens -= count
    return 0
  }
}
