import type { Flags, FlagValues } from './flags.ts'

export interface Invocation<Own extends Flags> {
  operands: string[]
  flags: FlagValues<Own>
  json: boolean
  /** Aborts on SIGINT, on SIGTERM, and when the reader of standard output goes away. */
  signal: AbortSignal
}

export interface Command<Own extends Flags = Flags> {
  /** As shown in the help, optional ones in brackets: `['KEY', '[VALUE]']`. A last `'WORD...'` takes the rest. */
  operands: readonly string[]
  summary: string
  examples: readonly string[]
  flags: Own
  /** For a command whose normal end is to be stopped, which then exits with 0. */
  runsUntilStopped?: boolean
  run(invocation: Invocation<Own>): Promise<void>
}

/** Infers the types of a command's flag values. */
export function command<Own extends Flags>(definition: Command<Own>): Command<Own> {
  return definition
}

export async function stopped(signal: AbortSignal): Promise<void> {
  if (!signal.aborted)
    await new Promise((resolve) => signal.addEventListener('abort', resolve, { once: true }))
}
