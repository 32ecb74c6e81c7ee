// Collects the `trace` events of the calls that the visitor makes.
import type { Dht, TraceEvent } from 'kadweb'

const KEPT = 12

export interface Trace {
  name: string
  key: string
  target: string
  /** Grows after the call has resolved, while a write reaches its last replicas. */
  events: TraceEvent[]
}

export class Traces {
  readonly #byOperation = new Map<number, Trace>()
  readonly #listeners: ((trace: Trace) => void)[] = []
  #following: Trace | undefined

  constructor(dht: Dht) {
    dht.on('trace', (event) => this.#record(event))
  }

  /** Newest first. */
  get recent(): Trace[] {
    return [...this.#byOperation.values()].reverse()
  }

  /** Makes a call and records it. A call emits 'start' before it returns, which tells its events from others'. */
  follow<Result>(call: () => Promise<Result>): { trace: Trace; result: Promise<Result> } {
    const trace: Trace = { name: '', key: '', target: '', events: [] }
    this.#following = trace
    const result = call()
    this.#following = undefined
    return { trace, result }
  }

  onChange(listener: (trace: Trace) => void): void {
    this.#listeners.push(listener)
  }

  #record(event: TraceEvent): void {
    if (event.type === 'start' && this.#following) {
      const { name, key = '', target } = event
      this.#byOperation.set(event.operation, Object.assign(this.#following, { name, key, target }))
      for (const old of [...this.#byOperation.keys()].slice(0, -KEPT)) this.#byOperation.delete(old)
    }
    const trace = this.#byOperation.get(event.operation)
    if (!trace) return
    trace.events.push(event)
    for (const listener of this.#listeners) listener(trace)
  }
}

export type Answer = Extract<TraceEvent, { type: 'answer' }>

/** The first answer of each node that gave this result. */
export function answersWith({ events }: Trace, result: Answer['result']): Answer[] {
  const byPeer = new Map<string, Answer>()
  for (const event of events) {
    if (event.type === 'answer' && event.result === result && !byPeer.has(event.peer))
      byPeer.set(event.peer, event)
  }
  return [...byPeer.values()]
}
