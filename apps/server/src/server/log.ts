import { harmless, toJson } from '../cli/output.ts'

export type Log = (level: 'debug' | 'info' | 'warn', event: string, fields?: Record<string, unknown>) => void

const WARNINGS_PER_WINDOW = 10
const WINDOW_MS = 60_000

/** One line an event on standard error: JSON, or `key=value` for a person at a terminal. */
export function createLog(json: boolean, verbose: boolean): Log {
  const windows = new Map<string, { startMs: number; count: number }>()

  return (level, event, given = {}) => {
    if (level === 'debug' && !verbose) return
    const fields = { ...given }
    // Peers can cause warnings at will, and must not be able to fill the disk with them.
    if (level === 'warn') {
      let window = windows.get(event)
      if (!window || performance.now() - window.startMs > WINDOW_MS) {
        if (window && window.count > WARNINGS_PER_WINDOW)
          fields.suppressed = window.count - WARNINGS_PER_WINDOW
        window = { startMs: performance.now(), count: 0 }
        windows.set(event, window)
      }
      if (++window.count > WARNINGS_PER_WINDOW) return
    }

    const time = new Date().toISOString()
    if (json || !process.stderr.isTTY) {
      process.stderr.write(`${toJson({ time, level, event, ...fields })}\n`)
    } else {
      const pairs = Object.entries(fields).flatMap(([key, value]) =>
        value === undefined ? [] : `${key}=${JSON.stringify(value)}`,
      )
      process.stderr.write(`${harmless([time, level, event, ...pairs].join(' '))}\n`)
    }
  }
}
