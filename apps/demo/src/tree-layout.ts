// Places ids as the leaves of a binary tree, as in the figures of the Kademlia paper.
import { bitsOf } from './ids.ts'

export interface Branch {
  /** The bits that all ids below share. For a leaf, its whole id. */
  prefix: string
  /** Leaves stand at 0, 1, 2… in id order, and a fork midway between its two branches. */
  column: number
  first: number
  last: number
  /** The 0 side and the 1 side. A run of bits without a fork is left out. */
  children?: [Branch, Branch]
}

/** `ids` must be sorted, distinct and not empty. */
export function layOut(ids: readonly string[]): Branch {
  const bits = ids.map(bitsOf)
  const branch = (first: number, last: number): Branch => {
    const [low = '', high = ''] = [bits[first], bits[last]]
    if (first === last) return { prefix: low, column: first, first, last }
    let depth = 0
    while (low[depth] === high[depth]) depth++
    let split = first
    while (bits[split]?.[depth] === '0') split++
    const children: [Branch, Branch] = [branch(first, split - 1), branch(split, last)]
    const column = (children[0].column + children[1].column) / 2
    return { prefix: low.slice(0, depth), column, first, last, children }
  }
  return branch(0, ids.length - 1)
}

export function forksOf(branch: Branch): Branch[] {
  return branch.children ? [branch, ...branch.children.flatMap(forksOf)] : []
}

/** The branch that holds all the ids with this prefix, if there are any. */
export function subtree(branch: Branch, prefix: string): Branch | undefined {
  if (branch.prefix.startsWith(prefix)) return branch
  const next = prefix.startsWith(branch.prefix) && branch.children?.[Number(prefix[branch.prefix.length])]
  return next ? subtree(next, prefix) : undefined
}
