import type { World } from '@kadweb/sim'
import { FLOOD_TIMEOUT_MS, GnutellaPeer } from './gnutella.ts'
import type { Holder, StartOverlay } from './overlay.ts'
import { HEARTBEAT_MS, HostCache, Peer } from './peer.ts'
import { PeerIndex } from './peer-index.ts'

const PEERS_PER_SUPER_PEER = 50
const MIN_SUPER_PEERS = 3

/** FastTrack: super-peers index what their leaves share, and flood among themselves. */
export const fastTrack: StartOverlay = async (world) => {
  const superPeers = new HostCache<SuperPeer>(world)
  const leaves = new HostCache<Leaf>(world)
  return {
    async join() {
      // The election is free: a newcomer is promoted whenever super-peers are scarce.
      if (
        superPeers.size < Math.max(MIN_SUPER_PEERS, (superPeers.size + leaves.size) / PEERS_PER_SUPER_PEER)
      ) {
        const superPeer = new SuperPeer(world)
        await superPeer.joinMesh(superPeers)
        return superPeer
      }
      const leaf = new Leaf(world, superPeers)
      leaves.add(leaf)
      await leaf.attach()
      return leaf
    },
  }
}

interface Answer {
  holder: Holder | undefined
}

class SuperPeer extends GnutellaPeer {
  readonly index = new PeerIndex()

  constructor(world: World) {
    super(world, 'flood')
    this.every(HEARTBEAT_MS, () => this.index.dropSilent(world.nowMs))
  }

  override degree(): number {
    return super.degree() + this.index.peers
  }

  override stateEntries(): number {
    return super.stateEntries() + this.index.entries
  }

  protected override localHolder(item: string): Holder | undefined {
    return super.localHolder(item) ?? this.index.find(item)
  }
}

class Leaf extends Peer {
  private readonly items = new Set<string>()
  private parent: SuperPeer | undefined

  constructor(
    world: World,
    private readonly superPeers: HostCache<SuperPeer>,
  ) {
    super(world)
    this.every(HEARTBEAT_MS, () => this.report([]))
  }

  /** Of two super-peers, takes the one with fewer leaves. */
  async attach(): Promise<void> {
    const offers = [this.superPeers.pick(), this.superPeers.pick()]
    const [first, second] = await Promise.all(
      offers.map((peer) => peer && this.ask(peer, ({ index }) => index.peers)),
    )
    this.parent =
      (first ?? Number.POSITIVE_INFINITY) <= (second ?? Number.POSITIVE_INFINITY) ? offers[0] : offers[1]
    await this.register([...this.items])
  }

  async share(item: string): Promise<void> {
    this.items.add(item)
    await this.report([item])
  }

  async find(item: string): Promise<Holder | undefined> {
    const answer = await this.query(item)
    if (answer) return answer.holder
    await this.attach()
    return (await this.query(item))?.holder
  }

  knows(item: string): boolean {
    return this.items.has(item)
  }

  degree(): number {
    return 1
  }

  stateEntries(): number {
    return 1 + this.items.size
  }

  private async report(items: string[]): Promise<void> {
    if (!(await this.register(items))) await this.attach()
  }

  private async register(items: string[]): Promise<true | undefined> {
    return this.parent && this.ask(this.parent, ({ index }) => index.register(this, items, this.world.nowMs))
  }

  /** Resolves to undefined if the super-peer is gone, which shows when it does not acknowledge. */
  private async query(item: string): Promise<Answer | undefined> {
    const { parent } = this
    if (!parent) return undefined
    return this.within<Answer | undefined>(2 * FLOOD_TIMEOUT_MS, async (resolve) => {
      const acknowledged = await this.ask(parent, () => {
        parent.find(item).then((holder) => parent.tell(this, () => resolve({ holder })))
        return true
      })
      if (!acknowledged) resolve(undefined)
    })
  }
}
