// The keys that a node has yet to sync with one keeper, and when each is due.
import type { Id } from '../addressing/id.ts'
import type { Renewal } from '../client/renewals.ts'
import type { Scheduler } from '../local/scheduler.ts'

interface Debt {
  /** The keeper may know better than what this node would answer. */
  isInDoubt: boolean
  /** From then on it may leave with others. */
  readyAt: number
  dueAt: number
}

export class Debts {
  readonly #scheduler: Scheduler
  readonly #owed = new Map<Id, Debt>()
  readonly #paying = new Map<Id, Debt>()
  /** Pays what is due, in one exchange at a time. */
  readonly renewal: Renewal
  /** The latest such exchange. */
  paid: Promise<unknown> | undefined

  constructor(scheduler: Scheduler, renewal: Renewal) {
    this.#scheduler = scheduler
    this.renewal = renewal
  }

  get dueInMs(): number {
    const dueAt = [...this.#owed.values()].reduce((first, debt) => Math.min(first, debt.dueAt), Infinity)
    return Math.max(0, dueAt - this.#scheduler.now())
  }

  has(keyId: Id): boolean {
    return this.#owed.has(keyId) || this.#paying.has(keyId)
  }

  /** Without a key, whether any is. */
  isInDoubt(keyId?: Id): boolean {
    return [this.#owed, this.#paying].some((debts) =>
      (keyId ? [debts.get(keyId)] : [...debts.values()]).some((debt) => debt?.isInDoubt),
    )
  }

  add(keyId: Id, delayMs: number, isInDoubt = false): void {
    const dueAt = this.#scheduler.now() + delayMs
    const debt = this.#owed.get(keyId) ?? { isInDoubt, dueAt, readyAt: dueAt - delayMs / 2 }
    debt.isInDoubt ||= isInDoubt
    this.#owed.set(keyId, debt)
    this.renewal.within(delayMs)
  }

  /** The keys that are ready by then. They count as owed until they are settled. */
  take(by: number): Id[] {
    const ready = [...this.#owed].filter(([keyId, { readyAt }]) => readyAt <= by && this.#owed.delete(keyId))
    for (const [keyId, debt] of ready) this.#paying.set(keyId, debt)
    return ready.map(([keyId]) => keyId)
  }

  settle(keyIds: readonly Id[]): void {
    for (const keyId of keyIds) this.#paying.delete(keyId)
  }

  /** Drops all that has not been taken. */
  clear(): void {
    this.#owed.clear()
  }
}
