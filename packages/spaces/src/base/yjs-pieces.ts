// A document as format 1 stored it: pieces, each one Yjs update in one or more entries of the space's map.
// docs/internals/documents.md describes them. Only a space that has a base loads this.
import { bytes, concat, decode, fixed, rest, struct, toHex, uint } from '@kadweb/core/toolkit'
import type { Base } from './base.ts'

const MAX_CHUNKS = 10_000

const chunk = struct({
  version: uint(1),
  id: fixed(8),
  rank: uint(),
  index: uint(MAX_CHUNKS),
  count: uint(MAX_CHUNKS),
  data: rest,
})
const body = struct({ summary: bytes(Number.MAX_SAFE_INTEGER), update: rest })

/**
 * The updates of the whole pieces that are not in `seen`, which it adds them to. Low ranks come first, since later
 * pieces build on those. One that lacks chunks was being replaced, or its writer has yet to send the rest.
 */
export function readPieces(
  base: Pick<Base, 'records' | 'get'>,
  name: string,
  seen: Set<string>,
  onDamage: () => void,
): Uint8Array[] {
  const prefix = `yjs/${name}/`
  const pieces = new Map<string, { rank: number; count: number; parts: Map<number, Uint8Array> }>()
  for (const entry of base.records.keys()) {
    if (!entry.startsWith(prefix) || !/^[0-9a-f-]+\/\d+$/.test(entry.slice(prefix.length))) continue
    const value = base.get(entry)?.value
    const given = value && decode(chunk, value)
    if (!given) onDamage()
    if (!given || given.index >= given.count || seen.has(toHex(given.id))) continue
    const piece = pieces.get(toHex(given.id)) ?? { ...given, parts: new Map() }
    pieces.set(toHex(given.id), piece)
    if (given.count === piece.count) piece.parts.set(given.index, given.data)
  }
  return [...pieces]
    .filter(([id, { count, parts }]) => parts.size === count && seen.add(id))
    .sort(([, a], [, b]) => a.rank - b.rank)
    .flatMap(([, { parts }]) => {
      const inOrder = [...parts].sort(([a], [b]) => a - b).map(([, data]) => data)
      const update = decode(
        body,
        concat(inOrder, (length) => new Uint8Array(length)),
      )?.update
      if (!update) onDamage()
      return update ?? []
    })
}
