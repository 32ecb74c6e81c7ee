import type { Id } from '../id.ts'
import type { Scheduler } from '../util/scheduler.ts'

/** The copies of one request, by the link that each left over. What comes back retraces that link. */
export class Departures {
  readonly #scheduler: Scheduler
  readonly #times: number[] = []
  readonly #bounced: Id[] = []
  readonly links: Id[] = []

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler
  }

  get bounces(): number {
    return this.#bounced.length
  }

  add(via: Id): void {
    this.links.push(via)
    this.#times.push(this.#scheduler.now())
  }

  /** Timed from its own copy: timed from the first, each hedge would lengthen the wait before the next. */
  elapsedMs(via: Id): number {
    return this.#scheduler.now() - (this.#times.at(this.links.lastIndexOf(via)) ?? this.#scheduler.now())
  }

  /** Notes a bounce. Returns false unless a copy went out over that link and has not bounced yet. */
  bounce(via: Id): boolean {
    const count = (links: readonly Id[]): number => links.filter((id) => id === via).length
    return count(this.#bounced) < count(this.links) && this.#bounced.push(via) > 0
  }
}
