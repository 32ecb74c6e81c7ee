import { mix, SECOND, type World } from '@kadweb/sim'
import type { Holder, StartOverlay } from './overlay.ts'
import { HostCache, Peer } from './peer.ts'

const ID_BITS = 32
/** The length of the successor list, and the number of copies of a key. */
const SUCCESSORS = 8
const STABILISE_MS = 15 * SECOND
const FIX_FINGER_MS = 30 * SECOND
const LOOKUP_TIMEOUT_MS = 5 * SECOND
const LOOKUP_TRIES = 2
const MAX_HOPS = 2 * ID_BITS

/** Chord: a ring with finger tables. Lookups are recursive, and the last node answers the origin. */
export const chord: StartOverlay = async (world) => {
  const cache = new HostCache<ChordNode>(world)
  return {
    async join() {
      const node = new ChordNode(world)
      await node.join(cache)
      return node
    },
  }
}

function clockwise(from: number, to: number): number {
  return (to - from) >>> 0
}

/** Whether `id` lies in (from, to]. With equal ends, that is the whole ring. */
function isBetween(id: number, from: number, to: number): boolean {
  return clockwise(from + 1, id) <= clockwise(from + 1, to)
}

function keyOf(item: string): number {
  return [...item].reduce((hash, letter) => mix(hash + letter.charCodeAt(0)), 1) >>> 0
}

interface Lookup {
  key: number
  /** Runs at the node that is responsible for the key. */
  onArrival(node: ChordNode, hops: number): void
}

type Entries = [item: string, holder: Holder][]

export class ChordNode extends Peer {
  readonly id: number
  private successors: ChordNode[] = []
  private predecessor: ChordNode | undefined
  private predecessorHeardAtMs = 0
  /** Entry i is the successor of id + 2^i. Those that the successor list covers are left out. */
  private readonly fingers = new Map<number, ChordNode>()
  private nextFinger = ID_BITS - 1
  private readonly store = new Map<string, Holder>()
  /** The successors that have been sent the keys for which this node is responsible. */
  private replicas: ChordNode[] = []

  constructor(world: World) {
    super(world)
    this.id = mix(this.host.index + 1) >>> 0
  }

  async join(cache: HostCache<ChordNode>): Promise<void> {
    await this.findPlace(cache)
    cache.add(this)
    this.every(STABILISE_MS, () => (this.successors.length > 0 ? this.stabilise() : this.findPlace(cache)))
    this.every(FIX_FINGER_MS, () => {
      if (!this.needsFinger(this.nextFinger)) this.nextFinger = ID_BITS - 1
      this.fixFinger(this.nextFinger--)
    })
    for (let bit = ID_BITS - 1; this.needsFinger(bit); bit--) this.fixFinger(bit)
  }

  async share(item: string): Promise<void> {
    await this.lookUp(keyOf(item), (node) => node.insert(item, this.host.index))
  }

  async find(item: string): Promise<Holder | undefined> {
    return (await this.lookUp(keyOf(item), (node) => node.store.get(item)))?.reply
  }

  knows(item: string): boolean {
    return this.store.has(item)
  }

  degree(): number {
    return new Set([...this.fingers.values(), ...this.successors]).size
  }

  stateEntries(): number {
    return this.degree() + 1 + this.store.size
  }

  /** Runs `request` at the key's successor. */
  async lookUp<Reply>(
    key: number,
    request: (node: ChordNode) => Reply,
    through?: ChordNode,
  ): Promise<{ node: ChordNode; reply: Reply; hops: number } | undefined> {
    for (let tries = 0; tries < LOOKUP_TRIES; tries++) {
      const result = await this.within<{ node: ChordNode; reply: Reply; hops: number }>(
        LOOKUP_TIMEOUT_MS,
        (resolve) => {
          const onArrival = (node: ChordNode, hops: number): void => {
            const reply = request(node)
            node.tell(this, () => resolve({ node, reply, hops }))
          }
          if (through) this.tell(through, () => through.route({ key, onArrival }, 1))
          else this.route({ key, onArrival }, 0)
        },
      )
      if (result) return result
    }
    return undefined
  }

  /** Each hop is acknowledged, so that a dead node costs one timeout and not the lookup. */
  private async route(lookup: Lookup, hops: number): Promise<void> {
    while (hops < MAX_HOPS) {
      const [successor] = this.successors
      if (!successor || this.isResponsibleFor(lookup.key)) return lookup.onArrival(this, hops)
      const last = this.successors.find(({ id }) => isBetween(lookup.key, this.id, id))
      const next = last ?? this.closestPreceding(lookup.key, successor)
      const acknowledged = await this.ask(next, () => {
        if (last) next.finish(lookup, hops + 1)
        else next.route(lookup, hops + 1)
        return true
      })
      if (acknowledged) return
      this.forget(next)
    }
  }

  /** The sender may not yet know of a node that joined just before this one. */
  private async finish(lookup: Lookup, hops: number): Promise<void> {
    const { predecessor } = this
    if (predecessor && !this.isResponsibleFor(lookup.key) && hops < MAX_HOPS) {
      if (await this.ask(predecessor, () => Boolean(predecessor.finish(lookup, hops + 1)))) return
      this.forget(predecessor)
    }
    lookup.onArrival(this, hops)
  }

  private isResponsibleFor(key: number): boolean {
    return this.predecessor !== undefined && isBetween(key, this.predecessor.id, this.id)
  }

  private closestPreceding(key: number, successor: ChordNode): ChordNode {
    return [...this.fingers.values(), ...this.successors].reduce(
      (best, node) => (clockwise(node.id, key) < clockwise(best.id, key) ? node : best),
      successor,
    )
  }

  private forget(dead: ChordNode): void {
    this.successors = this.successors.filter((node) => node !== dead)
    for (const [bit, node] of this.fingers) if (node === dead) this.fingers.delete(bit)
    if (this.predecessor === dead) this.predecessor = undefined
  }

  private async findPlace(cache: HostCache<ChordNode>): Promise<void> {
    while (this.successors.length === 0 && cache.size > 0) {
      const introducer = cache.pick()
      const successor = introducer === this ? this : (await this.lookUp(this.id, () => {}, introducer))?.node
      if (successor === this) return
      if (successor) this.successors = [successor]
      await this.stabilise()
    }
  }

  private async stabilise(): Promise<void> {
    for (let [successor] = this.successors; successor; [successor] = this.successors) {
      const reply = await this.ask(successor, (node) => node.onStabilise(this))
      if (!reply) {
        this.forget(successor)
        continue
      }
      const { predecessor, successors, entries } = reply
      const closer = predecessor === this ? [] : [predecessor]
      this.successors = [...closer, successor, ...successors]
        .filter((node) => node !== this)
        .slice(0, SUCCESSORS)
      this.accept(entries)
      if (closer.length === 0) break
    }
    this.replicate()
  }

  /** Both "who is your predecessor?" and "I may be it". A new predecessor is handed its keys. */
  private onStabilise(sender: ChordNode): {
    predecessor: ChordNode
    successors: ChordNode[]
    entries: Entries
  } {
    const { nowMs } = this.world
    const isSilent = nowMs - this.predecessorHeardAtMs > STABILISE_MS + SECOND
    const current = isSilent ? undefined : this.predecessor
    const predecessor = current && !isBetween(sender.id, current.id, this.id) ? current : sender
    if (predecessor === sender) this.predecessorHeardAtMs = nowMs
    let entries: Entries = []
    if (predecessor !== this.predecessor) {
      // Left to wait for its next round, the old predecessor would let a fast-growing ring fray.
      if (current) this.tell(current, () => current.stabilise())
      this.predecessor = predecessor
      this.replicas = []
      entries = [...this.store].filter(([item]) => !this.isResponsibleFor(keyOf(item)))
    }
    if (this.successors.length === 0) this.successors = [sender]
    return { predecessor, successors: this.successors, entries }
  }

  private needsFinger(bit: number): boolean {
    const farthest = this.successors.at(-1)
    return farthest !== undefined && 2 ** bit > clockwise(this.id, farthest.id)
  }

  private async fixFinger(bit: number): Promise<void> {
    const found = await this.lookUp((this.id + 2 ** bit) >>> 0, () => {})
    if (found && found.node !== this) this.fingers.set(bit, found.node)
  }

  private insert(item: string, holder: Holder): void {
    this.store.set(item, holder)
    for (const replica of this.replicas) this.tell(replica, () => replica.accept([[item, holder]]))
  }

  private accept(entries: Entries): void {
    for (const [item, holder] of entries) this.store.set(item, holder)
  }

  private replicate(): void {
    const replicas = this.successors.slice(0, SUCCESSORS - 1)
    const entries = [...this.store].filter(([item]) => this.isResponsibleFor(keyOf(item)))
    for (const replica of replicas) {
      if (entries.length > 0 && !this.replicas.includes(replica))
        this.tell(replica, () => replica.accept(entries))
    }
    this.replicas = replicas
  }
}
