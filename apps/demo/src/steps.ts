// Turns a trace into the steps of its replay.
import { distance, magnitude } from './ids.ts'
import type { Answer, Trace } from './traces.ts'

export interface Step {
  peer: string
  /** The forwarders, from this node outwards. Without an answer, only the first is known. */
  path: string[]
  /** `asked`: the call has not needed, or not yet had, the answer. */
  outcome: Answer['result'] | 'silent' | 'asked'
  atMs: number
}

export function stepsOf({ events }: Trace): Step[] {
  const steps: Step[] = []
  const open = new Map<string, Step>()
  for (const event of events) {
    const { atMs } = event
    if (event.type === 'ask' && event.peer) {
      const { peer, via } = event
      open.set(peer, { peer, path: via === peer ? [] : [via], outcome: 'asked', atMs })
    } else if (event.type === 'answer') {
      steps.push({ peer: event.peer, path: event.path, outcome: event.result, atMs })
      open.delete(event.peer)
    } else if (event.type === 'silent') {
      steps.push({ peer: event.peer, path: open.get(event.peer)?.path ?? [], outcome: 'silent', atMs })
      open.delete(event.peer)
    }
  }
  return [...steps, ...open.values()]
}

export function wasAnswered({ outcome }: Step): boolean {
  return outcome !== 'asked' && outcome !== 'silent'
}

/** The distance to the key as a power of two: at this node, then each time a node that was reached halves it. */
export function shrinking(self: string, target: string, steps: readonly Step[]): number[] {
  const powers: number[] = []
  for (const id of [self, ...steps.filter(wasAnswered).flatMap(({ path, peer }) => [...path, peer])]) {
    const power = magnitude(distance(id, target))
    if (power < (powers.at(-1) ?? Number.POSITIVE_INFINITY)) powers.push(power)
  }
  return powers
}
