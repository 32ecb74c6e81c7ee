// What one seed's site is like, and what goes wrong on it.
import type { Random } from '../random.ts'
import { MINUTE } from '../scheduler.ts'

export const LIVES = ['steady', 'night', 'flash crowd', 'brief visits'] as const

/** Things that happen at a moment. */
export const EVENTS = [
  'silent exit',
  'close',
  'reload',
  'freeze',
  'offline',
  'partition',
  'server restart',
  'server restart without storage',
] as const

/** Things that hold for a device, or for the whole run. */
const CONDITIONS = [
  'unlinkable pairs',
  'strict NATs',
  'clients',
  'second tabs',
  'wrong clocks',
  'loss',
  'slow uplinks',
  'hidden tabs',
  'large values',
] as const

export type FaultEvent = (typeof EVENTS)[number]
export type Fault = FaultEvent | (typeof CONDITIONS)[number]

export interface Mix {
  /** Tabs that are open at once, from 2 to 60 and mostly few. */
  size: number
  life: (typeof LIVES)[number]
  faults: readonly Fault[]
  durationMs: number
  /** It takes no draw, so a seed is the same site with a keeper and without. */
  hasKeeper: boolean
  /** Half of the tabs take ids beside one key, and otherwise behave. It takes no draw either. */
  hasChosenIds: boolean
}

export function pickMix(random: Random): Omit<Mix, 'hasKeeper' | 'hasChosenIds'> {
  // Some faults show only when few others mask them, so the share that is switched on varies too.
  const share = 0.2 + 0.7 * random.fraction()
  return {
    size: Math.round(2 * 30 ** (random.fraction() ** 1.5)),
    life: random.pick(LIVES),
    faults: [...EVENTS, ...CONDITIONS].filter(() => random.chance(share)),
    durationMs: (3 + random.below(4)) * MINUTE,
  }
}
