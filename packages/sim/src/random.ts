/** A seeded generator (sfc32). Fast and uniform, and of no use for secrets. */
export class Random {
  private readonly state = new Int32Array(4)

  constructor(seed: number) {
    this.state.set([0x9e3779b9, seed, Math.floor(seed / 2 ** 32), 1])
    // Neighbouring seeds give similar output until the state has mixed.
    for (let round = 0; round < 16; round++) this.word()
  }

  /** 32 random bits, as a signed integer. */
  word(): number {
    const state = this.state
    const b = state[1] as number
    const c = state[2] as number
    const counter = state[3] as number
    const result = ((state[0] as number) + b + counter) | 0
    state[0] = b ^ (b >>> 9)
    state[1] = c + (c << 3)
    state[2] = ((c << 21) | (c >>> 11)) + result
    state[3] = counter + 1
    return result
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    return (this.word() >>> 0) / 2 ** 32
  }

  below(bound: number): number {
    return Math.floor(this.fraction() * bound)
  }

  chance(probability: number): boolean {
    return this.fraction() < probability
  }

  exponential(mean: number): number {
    return -mean * Math.log(1 - this.fraction())
  }

  bytes(length: number): Uint8Array {
    const bytes = new Uint8Array(length)
    for (let index = 0, word = 0; index < length; index++, word >>= 8) {
      if (index % 4 === 0) word = this.word()
      bytes[index] = word
    }
    return bytes
  }

  pick<T>(items: readonly T[]): T {
    if (items.length === 0) throw new Error('There is nothing to pick from.')
    return items[this.below(items.length)] as T
  }

  /** Up to `count` distinct items, in random order. */
  sample<T>(items: readonly T[], count: number): T[] {
    const rest = [...items]
    const chosen: T[] = []
    while (chosen.length < count && rest.length > 0) {
      const index = this.below(rest.length)
      chosen.push(rest[index] as T)
      rest[index] = rest[rest.length - 1] as T
      rest.pop()
    }
    return chosen
  }

  /** An independent stream, so that one party's draws do not shift another's. */
  fork(): Random {
    return new Random((this.word() >>> 12) * 2 ** 32 + (this.word() >>> 0))
  }
}
