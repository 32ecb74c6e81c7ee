const WINDOW_MS = 10_000

/** Allows so many events in 10 s for each key, and so many in all, which also bounds its memory. */
export function rateLimit(perKey: number, total: number): (key: string) => boolean {
  const counts = new Map<string, number>()
  let allowed = 0
  let startMs = performance.now()
  return (key) => {
    if (performance.now() - startMs >= WINDOW_MS) {
      counts.clear()
      allowed = 0
      startMs = performance.now()
    }
    const count = counts.get(key) ?? 0
    if (count >= perKey || allowed >= total) return false
    counts.set(key, count + 1)
    allowed++
    return true
  }
}
