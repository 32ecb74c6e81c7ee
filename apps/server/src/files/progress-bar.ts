import type { FetchProgress } from '@kadweb/files'
import { counted, sizeText } from '../cli/output.ts'

const BAR_WIDTH = 24
const REDRAW_MS = 250
/** The speed is the mean over this many redraws. */
const SPEED_SAMPLES = 12
const ERASE_LINE = '\r\u001b[K'

/** One line on standard error, if that is a terminal. It holds no text from a peer. */
export class ProgressBar {
  readonly #samples: { atMs: number; bytes: number }[] = []
  #latest: FetchProgress | undefined
  #timer: NodeJS.Timeout | undefined

  update(progress: FetchProgress): void {
    this.#latest = progress
    if (this.#timer || !process.stderr.isTTY) return
    this.#timer = setInterval(() => this.#draw(), REDRAW_MS)
    this.#draw()
  }

  clear(): void {
    if (this.#timer) process.stderr.write(ERASE_LINE)
    clearInterval(this.#timer)
    this.#timer = undefined
  }

  #draw(): void {
    const { bytes, size, sources } = this.#latest as FetchProgress
    const now = { atMs: performance.now(), bytes }
    if (this.#samples.push(now) > SPEED_SAMPLES) this.#samples.shift()
    const [first = now] = this.#samples
    const bytesPerSecond = ((bytes - first.bytes) * 1000) / (now.atMs - first.atMs) || 0
    const done = size ? bytes / size : 1
    const line = [
      `[${'#'.repeat(Math.floor(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${Math.floor(done * 100)}%`,
      `${sizeText(bytes)} of ${sizeText(size)}`,
      `${sizeText(bytesPerSecond)}/s`,
      counted(sources, 'source'),
    ].join('  ')
    // A line that wraps could not be erased.
    process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1))
  }
}
