// The running node, and the state that the views draw.
import type { BucketInfo, Dht, LinkInfo, Stats, Status } from 'kadweb'
import { coalesced } from './dom.ts'
import { shortId } from './format.ts'
import { LocalPeers } from './local-peers.ts'
import type { ServerGate } from './server-gate.ts'
import { linkForDevices, type Site } from './site.ts'
import { Traces } from './traces.ts'

const REFRESH_MS = 1000
const SETTLE_MS = 100

export interface Snapshot {
  status: Status
  links: LinkInfo[]
  buckets: BucketInfo[]
  stats: Stats
}

export class Session {
  readonly dht: Dht
  readonly site: Site
  readonly gate: ServerGate
  readonly peers: LocalPeers
  readonly traces: Traces
  /** Settles once the node has first been online. */
  readonly deviceLink: Promise<string | undefined>
  readonly #servers = new Set<string>()
  readonly #views: ((snapshot: Snapshot) => void)[] = []
  /** Redraws the views shortly. */
  readonly refresh = coalesced(SETTLE_MS, () => this.#draw())

  constructor(dht: Dht, site: Site, gate: ServerGate) {
    this.dht = dht
    this.site = site
    this.gate = gate
    this.peers = new LocalPeers(site, gate)
    this.traces = new Traces(dht)
    this.deviceLink = this.whenOnline().then(() => linkForDevices(site))
    const noteServer = ({ id, address }: LinkInfo): unknown => address && this.#servers.add(id)
    dht.links().forEach(noteServer)
    dht.on('link', noteServer)
    for (const event of ['status', 'link', 'unlink'] as const) dht.on(event, this.refresh)
    // Round trips, contacts and records change without an event.
    setInterval(this.refresh, REFRESH_MS)
    document.addEventListener('visibilitychange', this.refresh)
    this.refresh()
  }

  onRefresh(view: (snapshot: Snapshot) => void): void {
    this.#views.push(view)
  }

  whenOnline(): Promise<void> {
    return new Promise((resolve) => {
      if (this.dht.status === 'online') return resolve()
      const stop = this.dht.on('status', (status) => {
        if (status !== 'online') return
        stop()
        resolve()
      })
    })
  }

  /** Whether this tab has dialled that node at an address. */
  isServer(id: string): boolean {
    return this.#servers.has(id)
  }

  nameOf(id: string): string {
    if (id === this.dht.id) return 'this tab'
    return this.#servers.size === 1 && this.isServer(id) ? 'server' : shortId(id)
  }

  /** The time that records' versions and expiries are measured in. */
  networkNow(): number {
    return Date.now() + this.dht.stats().clockOffsetMs
  }

  #draw(): void {
    if (document.hidden) return
    const { dht } = this
    const snapshot = { status: dht.status, links: dht.links(), buckets: dht.buckets(), stats: dht.stats() }
    for (const view of this.#views) view(snapshot)
  }
}
