import type { World } from '@kadweb/sim'
import type { Holder, StartOverlay } from './overlay.ts'
import { HEARTBEAT_MS, Peer } from './peer.ts'
import { PeerIndex } from './peer-index.ts'

/** Napster: one server indexes what every peer shares. */
export const napster: StartOverlay = async (world) => {
  const server = new IndexServer(world)
  return { server, join: async () => new Client(world, server) }
}

class IndexServer extends Peer {
  readonly index = new PeerIndex()

  constructor(world: World) {
    super(world)
    this.every(HEARTBEAT_MS, () => this.index.dropSilent(world.nowMs))
  }

  degree(): number {
    return this.index.peers
  }

  stateEntries(): number {
    return this.index.entries
  }
}

class Client extends Peer {
  private readonly items = new Set<string>()

  constructor(
    world: World,
    private readonly server: IndexServer,
  ) {
    super(world)
    this.every(HEARTBEAT_MS, () => this.tell(server, ({ index }) => index.register(this, [], world.nowMs)))
  }

  async share(item: string): Promise<void> {
    this.items.add(item)
    await this.ask(this.server, ({ index }) => index.register(this, [item], this.world.nowMs))
  }

  find(item: string): Promise<Holder | undefined> {
    return this.ask(this.server, ({ index }) => index.find(item))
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
}
