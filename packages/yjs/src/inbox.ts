// Keeps updates from the document until all that they build on is there. Yjs would apply their deletes at once and
// their inserts later, and an editor's binding removes, for everybody, what looks incomplete in between.
import * as Y from 'yjs'
import type { Change } from './change.ts'
import { Coverage } from './coverage.ts'

export class Inbox {
  readonly #doc: Y.Doc
  #waiting: Change[] = []

  constructor(doc: Y.Doc) {
    this.#doc = doc
  }

  /**
   * Returns the updates that are complete together. With `isAll`, no more pieces will come, so one that continues
   * the document is returned despite a gap: 0.1.0 stored whole documents along with updates that were still waiting.
   */
  admit(changes: readonly Change[], isAll = false): Change[] {
    const all = [...this.#waiting, ...changes]
    let ready = all
    // Two updates may need each other, so the incomplete ones are struck out until none is left.
    for (let count = -1; count !== ready.length && ready.length > 0; ) {
      count = ready.length
      const clocks = this.#clocksWith(ready)
      ready = ready.filter((change) => isWithin(change, clocks) || (isAll && this.#continues(change, clocks)))
    }
    const admitted = new Set(ready)
    this.#waiting = all.filter((change) => !admitted.has(change))
    return ready
  }

  #continues({ coverage, isPiece }: Change, clocks: Map<number, number>): boolean {
    const isNext = ([client, , end]: [number, number, number]): boolean =>
      end > Y.getState(this.#doc.store, client) && end <= (clocks.get(client) ?? 0)
    return !!isPiece && [...coverage.inserts].some(isNext)
  }

  #clocksWith(changes: readonly Change[]): Map<number, number> {
    const known = new Coverage()
    for (const { coverage } of changes) known.add(coverage)
    for (const client of this.#doc.store.clients.keys())
      known.inserts.add(client, 0, Y.getState(this.#doc.store, client))
    return known.clocks
  }
}

function isWithin({ coverage, needs }: Change, clocks: Map<number, number>): boolean {
  return (
    [...coverage.inserts, ...coverage.deletes].every(([client, , end]) => end <= (clocks.get(client) ?? 0)) &&
    needs.every(({ client, clock }) => clock < (clocks.get(client) ?? 0))
  )
}
