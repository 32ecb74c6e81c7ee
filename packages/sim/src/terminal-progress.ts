import type { Progress } from './scenario.ts'
import { SECOND } from './scheduler.ts'

/** Writes to stderr: a line for each phase, and now and then one for a phase that takes long. */
export function terminalProgress(): Progress {
  const everyMs = (process.stderr.isTTY ? 5 : 30) * SECOND
  let printedAtMs = 0
  return {
    phase(name, scheduler) {
      const print = (): void => {
        printedAtMs = performance.now()
        const events = `${(scheduler.events / 1e6).toFixed(1)}M events`
        const memory = `${Math.round(process.memoryUsage.rss() / 1e6)} MB`
        console.error(
          `${clock(printedAtMs)}  virtual ${clock(scheduler.nowMs)}  ${events}  ${memory}  ${name}`,
        )
      }
      print()
      scheduler.onTurn = () => {
        if (performance.now() - printedAtMs >= everyMs) print()
      }
    },
    note: (text) => console.error(`  ${text}`),
  }
}

function clock(ms: number): string {
  return new Date(ms).toISOString().slice(11, 19)
}
