import { existsSync, openSync, readSync } from 'node:fs'

const SCHEDULER_FIGURES = '/proc/thread-self/schedstat'
const file = existsSync(SCHEDULER_FIGURES) ? openSync(SCHEDULER_FIGURES, 'r') : undefined
const buffer = Buffer.alloc(64)

/** How long this thread has been ready to run while something else had the processor. */
function queuedMs(): number {
  if (file === undefined) return 0
  const [, queuedNs] = buffer.toString('latin1', 0, readSync(file, buffer, 0, buffer.length, 0)).split(' ')
  return Number(queuedNs) / 1e6
}

/** A clock that stands still while this thread queues for a core. On an idle machine it is the wall clock. */
export function ownTimeMs(): number {
  for (;;) {
    const queued = queuedMs()
    const now = performance.now()
    if (queuedMs() === queued) return now - queued
  }
}
