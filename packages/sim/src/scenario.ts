import type { Figure } from './figures.ts'
import type { Scheduler } from './scheduler.ts'

export interface Progress {
  /** Names what the run is doing now, and the clock that it runs on. */
  phase(name: string, scheduler: Scheduler): void
  /** Something that explains a figure, such as the causes of failed calls. */
  note(text: string): void
}

export const SILENT: Progress = { phase() {}, note() {} }

/** What is left out takes the scenario's own full-size value. */
export interface Settings {
  seed: number
  progress: Progress
  nodes?: number
  /** How many seeds `chaos` runs, from `seed` on. */
  seeds?: number
  /** The length of the main phase. */
  minutes?: number
  /** How many calls lie behind the main figure. */
  samples?: number
  /** The core's option of that name. */
  b?: number
  /** The network's chance of losing a transmission. */
  loss?: number
  /** The tabs' uplinks: see `WorldOptions`. */
  uplinks?: readonly number[] | undefined
  /** The size of the values in `uplinks`. */
  bytes?: number
  /** How many nodes lie, in `liars` and `eclipse`. */
  liars?: number
  /** The one overlay that `compare` runs, the one lie that `liars` tell, or whether `chaos` has a keeper. */
  only?: string
}

export interface Result {
  figures: Figure[]
  /** Numbers for tables and plots. */
  data?: unknown
  /** Printed above the figures. */
  table?: string
}

export type Scenario = (settings: Settings) => Promise<Result>

/** What the docs show of a scenario's `data`. */
export interface Report {
  /** Markdown. */
  table: string
  svg: string
}
