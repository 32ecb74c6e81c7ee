import { SECOND, type World } from '@kadweb/sim'
import type { Holder, StartOverlay } from './overlay.ts'
import { HEARTBEAT_MS, HostCache, Peer } from './peer.ts'

/** Each peer opens this many links and accepts any, so the mean degree is about twice this. */
const MIN_NEIGHBOURS = 3
const MAX_TTL = 7
/** A hop out and back, with room to spare. */
const WAIT_PER_HOP_MS = 150
export const FLOOD_TIMEOUT_MS = 3 * SECOND
const WALKERS = 32
/** After so many steps a walker asks its origin whether to go on. */
const STEPS_PER_LEG = 8
const WALK_TIMEOUT_MS = 60 * SECOND

type Strategy = 'flood' | 'expandingRing' | 'randomWalks'

/** Gnutella: a random mesh in which items stay with their owners and queries go looking. */
export function gnutella(strategy: Strategy): StartOverlay {
  return async (world) => {
    const cache = new HostCache<GnutellaPeer>(world)
    return {
      async join() {
        const peer = new GnutellaPeer(world, strategy)
        await peer.joinMesh(cache)
        return peer
      },
    }
  }
}

interface Query {
  item: string
  /**
   * For each peer that has seen the query, where it first came from. A peer reads only its own entry;
   * keeping them together frees them all when the query ends.
   */
  cameFrom: Map<GnutellaPeer, GnutellaPeer>
  onHit(holder: Holder): void
}

interface Walker {
  item: string
  origin: GnutellaPeer
  onHit(holder: Holder): void
  onLegEnd(at: GnutellaPeer): void
}

export class GnutellaPeer extends Peer {
  protected readonly items = new Set<string>()
  /** With the time at which each was last heard. */
  private readonly neighbours = new Map<GnutellaPeer, number>()

  constructor(
    world: World,
    private readonly strategy: Strategy,
  ) {
    super(world)
  }

  async joinMesh(cache: HostCache<GnutellaPeer>): Promise<void> {
    const linked = this.openLinks(cache)
    cache.add(this)
    this.every(HEARTBEAT_MS, () => {
      for (const [neighbour, heardAtMs] of this.neighbours) {
        if (this.world.nowMs - heardAtMs > HEARTBEAT_MS + SECOND) this.neighbours.delete(neighbour)
        else this.tell(neighbour, () => neighbour.hear(this))
      }
      this.openLinks(cache)
    })
    await linked
  }

  async share(item: string): Promise<void> {
    this.items.add(item)
  }

  find(item: string): Promise<Holder | undefined> {
    return this[this.strategy](item)
  }

  knows(item: string): boolean {
    return this.localHolder(item) !== undefined
  }

  degree(): number {
    return this.neighbours.size
  }

  stateEntries(): number {
    return this.neighbours.size + this.items.size
  }

  protected localHolder(item: string): Holder | undefined {
    return this.items.has(item) ? this.host.index : undefined
  }

  private hear(neighbour: GnutellaPeer): true {
    this.neighbours.set(neighbour, this.world.nowMs)
    return true
  }

  private async openLinks(cache: HostCache<GnutellaPeer>): Promise<void> {
    const wanted = Array.from({ length: Math.max(0, MIN_NEIGHBOURS - this.neighbours.size) }, () =>
      cache.pick(),
    )
    await Promise.all(
      wanted.map(async (peer) => {
        if (peer && peer !== this && (await this.ask(peer, () => peer.hear(this)))) this.hear(peer)
      }),
    )
  }

  protected flood(item: string, ttl = MAX_TTL, timeoutMs = FLOOD_TIMEOUT_MS): Promise<Holder | undefined> {
    return this.within(timeoutMs, (onHit) => this.onQuery({ item, cameFrom: new Map(), onHit }, this, ttl))
  }

  private onQuery(query: Query, from: GnutellaPeer, ttl: number): void {
    if (query.cameFrom.has(this)) return
    query.cameFrom.set(this, from)
    const holder = this.localHolder(query.item)
    if (holder !== undefined) {
      this.onHit(query, holder)
    } else if (ttl > 0) {
      const forward = (neighbour: GnutellaPeer): void => neighbour.onQuery(query, this, ttl - 1)
      for (const neighbour of this.neighbours.keys()) if (neighbour !== from) this.tell(neighbour, forward)
    }
  }

  /** A hit retraces the query's path. */
  private onHit(query: Query, holder: Holder): void {
    const previous = query.cameFrom.get(this) ?? this
    if (previous === this) query.onHit(holder)
    else this.tell(previous, () => previous.onHit(query, holder))
  }

  private async expandingRing(item: string): Promise<Holder | undefined> {
    for (let ttl = 1; ttl < MAX_TTL; ttl++) {
      const holder = await this.flood(item, ttl, ttl * WAIT_PER_HOP_MS)
      if (holder !== undefined) return holder
    }
    return this.flood(item)
  }

  private async randomWalks(item: string): Promise<Holder | undefined> {
    let isSearching = true
    const holder = await this.within<Holder>(WALK_TIMEOUT_MS, (onHit) => {
      const runWalker = async (): Promise<void> => {
        // A walker that steps onto a dead peer is lost, and starts again from here.
        for (let at: GnutellaPeer | undefined = this; isSearching; ) {
          const start: GnutellaPeer = at ?? this
          at = await this.within<GnutellaPeer>(STEPS_PER_LEG * WAIT_PER_HOP_MS, (onLegEnd) => {
            const walker = { item, origin: this, onHit, onLegEnd }
            if (start === this) this.onWalker(walker, this, STEPS_PER_LEG)
            else this.tell(start, () => start.onWalker(walker, this, STEPS_PER_LEG))
          })
        }
      }
      for (let count = 0; count < WALKERS; count++) runWalker()
    })
    isSearching = false
    return holder
  }

  private onWalker(walker: Walker, from: GnutellaPeer, steps: number): void {
    const holder = this.localHolder(walker.item)
    if (holder !== undefined) {
      this.tell(walker.origin, () => walker.onHit(holder))
    } else if (steps === 0) {
      this.tell(walker.origin, () => walker.onLegEnd(this))
    } else {
      const onwards = [...this.neighbours.keys()].filter((neighbour) => neighbour !== from)
      const next = onwards.length > 0 ? this.world.random.pick(onwards) : from
      this.tell(next, () => next.onWalker(walker, this, steps - 1))
    }
  }
}
