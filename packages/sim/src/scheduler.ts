import type { Timer } from '@kadweb/core'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE

/** The calendar has one slot for each ms of the current page. */
const PAGE_MS = 2 ** 15
/** Node's own event loop gets a turn this often, for output, signals and test deadlines. */
const EVENTS_PER_TURN = 2 ** 15
const RESOLVED = Promise.resolve()

export interface Scheduled {
  dueMs: number
  /** The event that follows in the same slot. */
  next: Scheduled | undefined
  /** Returns false if it had been cancelled and ran nothing. */
  fire(): boolean
}

/** A call to which messages are charged: those that it sends, and those that they cause in turn. */
export interface Cause {
  /** Timers stop passing the cause on once this is set, or periodic ones would keep it for ever. */
  isSettled: boolean
  onSent(bytes: number): void
  onReceived(hostIndex: number): void
}

class Callback implements Scheduled, Timer {
  dueMs = 0
  next: Scheduled | undefined = undefined

  constructor(private callback: (() => void) | undefined) {}

  fire(): boolean {
    const callback = this.callback
    callback?.()
    return callback !== undefined
  }

  cancel(): void {
    this.callback = undefined
  }
}

/** As with `setTimeout`, a timer waits whole milliseconds, and at least one. */
export function timerDelay(delayMs: number): number {
  return delayMs > 1 ? Math.ceil(delayMs) : 1
}

/**
 * The virtual clock: a calendar queue in whole milliseconds. Events of one millisecond fire in the order
 * in which they were scheduled, and every promise reaction that one causes runs before the next.
 * Time passes only while some `run` is waiting.
 */
export class Scheduler {
  nowMs = 0
  /** How many events have fired. */
  events = 0
  /** What the current event is charged to. */
  cause: Cause | undefined = undefined
  /** Called every few thousand events. It must not touch the simulation. */
  onTurn: (() => void) | undefined

  private readonly heads = new Array<Scheduled | undefined>(PAGE_MS).fill(undefined)
  private readonly tails = new Array<Scheduled | undefined>(PAGE_MS).fill(undefined)
  private readonly laterPages = new Map<number, Scheduled[]>()
  private pageStartMs = 0
  private slot = 0
  private onPage = 0
  private readonly runs = new Set<(error: unknown) => void>()
  private holds = 0
  private isStepping = false

  /** `dueMs` is a whole number, and not in the past. */
  schedule(event: Scheduled, dueMs: number): void {
    event.dueMs = dueMs
    if (dueMs - this.pageStartMs < PAGE_MS) {
      this.enter(event)
      return
    }
    const page = Math.floor(dueMs / PAGE_MS)
    const events = this.laterPages.get(page)
    if (events) events.push(event)
    else this.laterPages.set(page, [event])
  }

  /** Fires overdue events now, in order, ahead of all others. */
  scheduleFirst(events: readonly Scheduled[]): void {
    for (const event of events.toReversed()) {
      event.dueMs = this.nowMs
      event.next = this.heads[this.slot]
      this.heads[this.slot] = event
      this.tails[this.slot] ??= event
      this.onPage++
    }
  }

  after(delayMs: number, callback: () => void): Timer {
    const event = new Callback(callback)
    this.schedule(event, this.nowMs + timerDelay(delayMs))
    return event
  }

  /** Waits without making time pass: for tasks in the background of a `run`. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve))
  }

  advance(delayMs: number): Promise<void> {
    return this.run(this.sleep(delayMs), delayMs + SECOND)
  }

  /** Makes time pass until `promise` settles. Rejects after `limitMs`, or if an event throws. */
  run<T>(promise: Promise<T>, limitMs = HOUR): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const end = (): void => {
        limit.cancel()
        this.runs.delete(fail)
      }
      const fail = (error: unknown): void => {
        end()
        reject(error)
      }
      const limit = this.after(limitMs, () => fail(new Error(`Still pending after ${limitMs} virtual ms.`)))
      this.runs.add(fail)
      promise.then((value) => {
        end()
        resolve(value)
      }, fail)
      this.resume()
    })
  }

  /** Stops the clock until real work, such as WebCrypto's, has finished. */
  hold<T>(work: Promise<T>): Promise<T> {
    this.holds++
    return work.finally(() => {
      this.holds--
      this.resume()
    })
  }

  private resume(): void {
    if (this.isStepping) return
    this.isStepping = true
    RESOLVED.then(this.stepAfterMicrotasks)
  }

  // A tick that is queued from inside a microtask runs once the microtask queue is empty.
  private readonly stepAfterMicrotasks = (): void => process.nextTick(this.step)

  private readonly step = (): void => {
    if (this.runs.size === 0 || this.holds > 0) {
      this.isStepping = false
      return
    }
    this.cause = undefined
    try {
      // Each run has its limit in the queue, so there is always a next event.
      while (!this.takeNext().fire());
    } catch (error) {
      for (const fail of this.runs) fail(error)
    }
    if (++this.events % EVENTS_PER_TURN !== 0) {
      RESOLVED.then(this.stepAfterMicrotasks)
      return
    }
    this.onTurn?.()
    setImmediate(this.step)
  }

  private enter(event: Scheduled): void {
    const slot = event.dueMs - this.pageStartMs
    const tail = this.tails[slot]
    if (tail) tail.next = event
    else this.heads[slot] = event
    this.tails[slot] = event
    this.onPage++
  }

  private takeNext(): Scheduled {
    if (this.onPage === 0) this.turnPage()
    let event = this.heads[this.slot]
    while (!event) event = this.heads[++this.slot]
    this.heads[this.slot] = event.next
    if (!event.next) this.tails[this.slot] = undefined
    event.next = undefined
    this.onPage--
    this.nowMs = event.dueMs
    return event
  }

  private turnPage(): void {
    let page = this.pageStartMs / PAGE_MS + 1
    if (!this.laterPages.has(page)) page = Math.min(...this.laterPages.keys())
    this.pageStartMs = page * PAGE_MS
    this.slot = 0
    for (const event of this.laterPages.get(page) ?? []) this.enter(event)
    this.laterPages.delete(page)
  }
}
