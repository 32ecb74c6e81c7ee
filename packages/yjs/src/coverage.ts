// Which changes an update or a document holds, without their content.
import * as Y from 'yjs'

/** How many of the sorted `bounds` lie below `clock`. */
function countBelow(bounds: readonly number[], clock: number): number {
  let [low, high] = [0, bounds.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if ((bounds[middle] as number) < clock) low = middle + 1
    else high = middle
  }
  return low
}

class Ranges {
  /** For each client, where its ranges of clocks start and end, in order. None touches the next. */
  readonly bounds = new Map<number, number[]>()

  add(client: number, start: number, end: number): void {
    if (end <= start) return
    const bounds = this.bounds.get(client) ?? []
    this.bounds.set(client, bounds)
    // After an odd number of bounds, a clock is inside a range already.
    const [first, last] = [countBelow(bounds, start), countBelow(bounds, end + 1)]
    bounds.splice(first, last - first, ...(first % 2 ? [] : [start]), ...(last % 2 ? [] : [end]))
  }

  has(client: number, start: number, end: number): boolean {
    const bounds = this.bounds.get(client) ?? []
    const next = countBelow(bounds, start + 1)
    return next % 2 === 1 && (bounds[next] as number) >= end
  }

  *[Symbol.iterator](): Iterator<[client: number, start: number, end: number]> {
    for (const [client, bounds] of this.bounds)
      for (let at = 0; at < bounds.length; at += 2)
        yield [client, bounds[at] as number, bounds[at + 1] as number]
  }
}

const KINDS = ['inserts', 'deletes'] as const

export class Coverage {
  readonly inserts = new Ranges()
  readonly deletes = new Ranges()

  /** Without what waits for changes that the document lacks. */
  static ofDoc(doc: Y.Doc): Coverage {
    const { sv, ds } = Y.snapshot(doc)
    const coverage = new Coverage()
    for (const [client, clock] of sv) coverage.inserts.add(client, 0, clock)
    coverage.addDeletes(ds)
    return coverage
  }

  add(other: Coverage): void {
    for (const kind of KINDS) for (const range of other[kind]) this[kind].add(...range)
  }

  addDeletes({ clients }: Y.Snapshot['ds']): void {
    for (const [client, ranges] of clients)
      for (const { clock, len } of ranges) this.deletes.add(client, clock, clock + len)
  }

  covers(other: Coverage): boolean {
    for (const kind of KINDS) for (const range of other[kind]) if (!this[kind].has(...range)) return false
    return true
  }

  hasId({ client, clock }: Y.ID): boolean {
    return this.inserts.has(client, clock, clock + 1)
  }

  /** Each client's clock, up to its first gap. */
  get clocks(): Map<number, number> {
    const clocks = new Map<number, number>()
    for (const [client, start, end] of this.inserts) if (start === 0) clocks.set(client, end)
    return clocks
  }
}
