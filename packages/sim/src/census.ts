import type { SimNode } from './world.ts'

/** The default number of replicas. */
export const K = 20

const leadingBits = new WeakMap<SimNode, number>()

function leadingBitsOf(node: SimNode): number {
  let bits = leadingBits.get(node)
  if (bits === undefined) {
    bits = Number.parseInt(node.id.slice(0, 8), 16) | 0
    leadingBits.set(node, bits)
  }
  return bits
}

/** The true closest nodes to an id, closest first, worked out without the core's help. */
export function closestNodes(nodes: readonly SimNode[], id: string, count = K): SimNode[] {
  // The first 32 bits rule out nearly every node, which spares the big integers.
  const targetBits = Number.parseInt(id.slice(0, 8), 16)
  const rough = new Uint32Array(nodes.map((node) => leadingBitsOf(node) ^ targetBits))
  const bound = rough.toSorted()[count - 1] ?? Number.POSITIVE_INFINITY
  const distance = (node: SimNode): bigint => BigInt(`0x${node.id}`) ^ BigInt(`0x${id}`)
  return nodes
    .filter((_, index) => (rough[index] as number) <= bound)
    .sort((a, b) => (distance(a) < distance(b) ? -1 : 1))
    .slice(0, count)
}

/** `key` is a key's text, or an immutable record's hash. */
export function holdsCopy(node: SimNode, key: string): boolean {
  return node.dht.held().some((record) => record.key === key)
}

/** For each key that anyone holds, how many of the k closest of `nodes` hold it, cached copies aside. */
export function replicaCounts(nodes: readonly SimNode[]): Map<string, number> {
  const records = new Map<string, { id: string; holders: Set<SimNode> }>()
  for (const node of nodes) {
    for (const { key, id, reason } of node.dht.held()) {
      if (reason === 'cache') continue
      const record = records.get(key) ?? { id, holders: new Set() }
      record.holders.add(node)
      records.set(key, record)
    }
  }
  const counts = new Map<string, number>()
  for (const [key, { id, holders }] of records) {
    counts.set(key, closestNodes(nodes, id).filter((node) => holders.has(node)).length)
  }
  return counts
}
