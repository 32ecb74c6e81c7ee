import { createDht, type Dht } from 'kadweb'
import type { ServerGate } from './server-gate.ts'
import type { Site } from './site.ts'

/** Chromium allows a page 500 peer connections, closed ones included, and both ends of these are ours. */
export const MAX_LOCAL_PEERS = 40
const MAX_LINKS = 6
const MAX_STORAGE_BYTES = 2_000_000

/** Real nodes that run in this page beside its own, each with its own id, links and memory. */
export class LocalPeers {
  readonly #site: Site
  readonly #gate: ServerGate
  readonly #nodes = new Map<string, Dht>()

  constructor(site: Site, gate: ServerGate) {
    this.#site = site
    this.#gate = gate
  }

  get size(): number {
    return this.#nodes.size
  }

  has(id: string): boolean {
    return this.#nodes.has(id)
  }

  async addOne(): Promise<void> {
    const node = await createDht({
      bootstrap: this.#site.bootstrap,
      network: this.#site.network,
      transports: this.#gate.transports(),
      storage: false,
      maxLinks: MAX_LINKS,
      maxStorageBytes: MAX_STORAGE_BYTES,
    })
    this.#nodes.set(node.id, node)
  }

  async removeAll(): Promise<void> {
    await Promise.all([...this.#nodes.values()].map((node) => node.close()))
    this.#nodes.clear()
  }
}
