import type { Clock, Timer } from '../contract/platform.ts'

const SLICE_ITEMS = 500
/** An idle thread's timers are late by up to this. */
const TIMER_NOISE_MS = 2
/** A request and its answer pass through about this many turns of a busy event loop. */
const TURNS_PER_ANSWER = 4
export const MAX_LAG_MS = 250

/** Pending timers form a ring. A node sets one for most packets, and a `Set` cost more than the timer did. */
class Pending implements Timer {
  previous: Pending = this
  next: Pending = this
  inner: Timer | undefined = undefined

  unlink(): void {
    this.previous.next = this.next
    this.next.previous = this.previous
    this.previous = this.next = this
    this.inner = undefined
  }

  cancel(): void {
    this.inner?.cancel()
    this.unlink()
  }
}

/** A node's timers. Stopping it cancels them all, which also ends every loop that sleeps on one. */
export class Scheduler {
  readonly #clock: Clock
  readonly onError: (error: unknown) => void
  readonly #ring = new Pending()
  stopped = false

  constructor(clock: Clock, onError: (error: unknown) => void) {
    this.#clock = clock
    this.onError = onError
  }

  /** Monotonic ms. */
  now(): number {
    return this.#clock.monotonic()
  }

  after(delayMs: number, callback: () => unknown): Timer {
    const timer = new Pending()
    if (this.stopped) return timer
    timer.previous = this.#ring
    timer.next = this.#ring.next
    this.#ring.next = timer.next.previous = timer
    timer.inner = this.#clock.after(delayMs, () => {
      timer.unlink()
      this.run(callback)
    })
    return timer
  }

  /**
   * As `after`, for giving up on an answer. While timers run late this thread is behind, with the answer perhaps unread,
   * and trying again would only add to its work. So it waits on for a little.
   */
  overdue(delayMs: number, callback: () => unknown): Timer {
    const lastAt = this.now() + delayMs + MAX_LAG_MS
    const wait = (ms: number): Timer => {
      const dueAt = this.now() + ms
      return this.after(ms, () => {
        const now = this.now()
        if (now - dueAt <= TIMER_NOISE_MS || now >= lastAt) return callback()
        timer = wait(Math.min(TURNS_PER_ANSWER * (now - dueAt), lastAt - now))
        return undefined
      })
    }
    let timer = wait(delayMs)
    return { cancel: () => timer.cancel() }
  }

  /** Runs background work, so that a fault in it is reported and cannot take the process down. */
  run(work: () => unknown): void {
    try {
      const result = work()
      if (result instanceof Promise) result.catch(this.onError)
    } catch (error) {
      this.onError(error)
    }
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve))
  }

  /** Resolves when `work` does or the time is up. */
  atMost<T>(delayMs: number, work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const timer = this.after(delayMs, () => resolve(undefined))
      work.then(resolve, reject).finally(() => timer.cancel())
    })
  }

  /** Repeats `work`, with a pause after each run has finished. */
  every(pauseMs: () => number, work: () => unknown): void {
    this.after(pauseMs(), async () => {
      try {
        await work()
      } finally {
        this.every(pauseMs, work)
      }
    })
  }

  /** Returns a trigger. However often it is pulled, `work` runs once, `delayMs` after the first pull. */
  coalesce(delayMs: number, work: () => unknown): () => void {
    let due = false
    let running = false
    const start = async (): Promise<void> => {
      due = false
      running = true
      try {
        await work()
      } finally {
        running = false
        if (due) this.after(delayMs, start)
      }
    }
    return () => {
      if (!due && !running) this.after(delayMs, start)
      due = true
    }
  }

  /** Walks a large collection without stalling the event loop. */
  async inSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
    let visited = 0
    for (const item of items) {
      visit(item)
      if (++visited % SLICE_ITEMS === 0) await this.sleep(0)
    }
  }

  stop(): void {
    this.stopped = true
    while (this.#ring.next !== this.#ring) this.#ring.next.cancel()
  }
}
