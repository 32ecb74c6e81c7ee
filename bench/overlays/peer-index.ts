import type { Holder } from './overlay.ts'
import { HEARTBEAT_MS, type Peer } from './peer.ts'

/** What the peers that are attached to a server or super-peer share. */
export class PeerIndex {
  private readonly sessions = new Map<Peer, { items: Set<string>; heardAtMs: number }>()
  private readonly holders = new Map<string, Set<Peer>>()

  get peers(): number {
    return this.sessions.size
  }

  get entries(): number {
    return [...this.sessions.values()].reduce((sum, { items }) => sum + 1 + items.size, 0)
  }

  /** Also serves as a heartbeat. */
  register(peer: Peer, items: readonly string[], nowMs: number): true {
    const session = this.sessions.get(peer) ?? { items: new Set(), heardAtMs: nowMs }
    session.heardAtMs = nowMs
    this.sessions.set(peer, session)
    for (const item of items) {
      session.items.add(item)
      this.holders.set(item, (this.holders.get(item) ?? new Set<Peer>()).add(peer))
    }
    return true
  }

  find(item: string): Holder | undefined {
    const [first] = this.holders.get(item) ?? []
    return first?.host.index
  }

  dropSilent(nowMs: number): void {
    for (const [peer, { items, heardAtMs }] of this.sessions) {
      if (nowMs - heardAtMs < 2 * HEARTBEAT_MS) continue
      this.sessions.delete(peer)
      for (const item of items) this.holders.get(item)?.delete(peer)
    }
  }
}
