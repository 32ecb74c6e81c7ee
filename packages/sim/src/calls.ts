import { DhtError, type TraceEvent } from '@kadweb/core'
import { type Figure, figure, percentile, share } from './figures.ts'
import type { Host } from './host.ts'
import type { Progress } from './scenario.ts'
import { MINUTE, type Scheduler } from './scheduler.ts'
import type { SimNode } from './world.ts'

/** Far beyond any deadline of the core's. */
const GIVE_UP_MS = 5 * MINUTE

export interface Outcome {
  /** Why the call failed or its answer was wrong. Undefined for a success. */
  fault: string | undefined
  ms: number
}

/** Makes one call and judges its answer: resolves to a fault, or to undefined if it is right. */
export type Call = () => Promise<string | undefined>

/** Times a set of calls. One whose caller dies before it settles is left out. */
export class Calls {
  readonly outcomes: Outcome[] = []
  private readonly pending = new Set<Promise<unknown>>()

  constructor(
    private readonly scheduler: Scheduler,
    readonly name: string,
  ) {}

  /** Never rejects. Resolves to undefined if the caller died. */
  begin(caller: Host, call: Call): Promise<Outcome | undefined> {
    const { scheduler } = this
    const startMs = scheduler.nowMs
    const ended = new Promise<Outcome | undefined>((resolve) => {
      const end = (outcome?: Outcome): void => {
        timer.cancel()
        caller.onDeath.delete(end)
        if (this.pending.delete(ended) && outcome) this.outcomes.push(outcome)
        resolve(outcome)
      }
      const judge = (fault: string | undefined): void => end({ fault, ms: scheduler.nowMs - startMs })
      const timer = scheduler.after(GIVE_UP_MS, () => judge('never settled'))
      caller.onDeath.add(end)
      call().then(judge, (error) => judge(error instanceof DhtError ? error.code : String(error)))
    })
    this.pending.add(ended)
    return ended
  }

  /** Waits for every call that has begun, and notes why any failed. */
  async finish(progress: Progress): Promise<void> {
    await this.scheduler.run(Promise.all(this.pending))
    const counts = new Map<string, number>()
    for (const { fault } of this.outcomes) if (fault) counts.set(fault, (counts.get(fault) ?? 0) + 1)
    for (const [fault, count] of counts) progress.note(`${this.name}: ${count} × ${fault}`)
  }

  success(atLeast?: number, verb = 'succeed'): Figure {
    return share(`${this.name} ${verb}`, this.outcomes, ({ fault }) => !fault, atLeast)
  }

  /** Over all calls, failed ones too. */
  latencyMs(percent: number): number {
    return percentile(
      this.outcomes.map(({ ms }) => ms),
      percent,
    )
  }

  latency(percent: number, atMost?: number): Figure {
    const target = atMost === undefined ? undefined : { atMost }
    return figure(`${this.name} p${percent}`, this.latencyMs(percent), 'ms', target)
  }
}

/** Runs `step` so many times, evenly spread over a stretch of virtual time. */
export async function spread(
  scheduler: Scheduler,
  count: number,
  overMs: number,
  step: (index: number) => void,
): Promise<void> {
  for (let index = 0; index < count; index++) {
    scheduler.after((index * overMs) / count, () => step(index))
  }
  await scheduler.advance(overMs)
}

export type Answer = Extract<TraceEvent, { type: 'answer' }>

/** Makes a call and gathers the answers that its trace shows. */
export async function traced<T>(node: SimNode, call: () => Promise<T>): Promise<[T, Answer[]]> {
  const answers: Answer[] = []
  let operation: number | undefined
  const stop = node.dht.on('trace', (event) => {
    if (event.type === 'start') operation ??= event.operation
    if (event.type === 'answer' && event.operation === operation) answers.push(event)
  })
  try {
    return [await call(), answers]
  } finally {
    stop()
  }
}

/** How many links an answer crossed. */
export function hopsOf(node: SimNode, answer: Answer): number {
  return answer.peer === node.id ? 0 : answer.path.length + 1
}
