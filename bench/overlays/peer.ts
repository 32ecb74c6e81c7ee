import { type Host, SECOND, sendDatagram, type World } from '@kadweb/sim'
import type { Machine } from './overlay.ts'

/** Twice the longest round trip on the plane. */
export const REPLY_TIMEOUT_MS = 500
export const HEARTBEAT_MS = 30 * SECOND

/**
 * A peer of one of the classic protocols. A message is a function that runs at the receiver when it
 * arrives. Outside a message, a peer uses another only as an address.
 */
export abstract class Peer implements Machine {
  readonly host: Host

  constructor(protected readonly world: World) {
    this.host = world.network.addHost()
  }

  abstract degree(): number
  abstract stateEntries(): number

  /** One message. */
  tell<To extends Peer>(to: To, message: (receiver: To) => void): void {
    sendDatagram(this.world.network, this.host, to.host, () => message(to))
  }

  /** A request and its reply. Resolves to undefined if none comes. */
  ask<To extends Peer, Reply>(to: To, request: (receiver: To) => Reply): Promise<Reply | undefined> {
    return this.within(REPLY_TIMEOUT_MS, (resolve) =>
      this.tell(to, () => {
        const reply = request(to)
        to.tell(this, () => resolve(reply))
      }),
    )
  }

  /** Resolves to the first value that `begin` reports, or to undefined after the timeout. */
  protected within<T>(
    timeoutMs: number,
    begin: (resolve: (value: T) => void) => void,
  ): Promise<T | undefined> {
    return new Promise((resolve) => {
      const timer = this.host.after(timeoutMs, () => resolve(undefined))
      begin((value) => {
        timer.cancel()
        resolve(value)
      })
    })
  }

  protected every(periodMs: number, task: () => void): void {
    const repeat = (): void => {
      this.host.after(periodMs, repeat)
      task()
    }
    this.host.after(this.world.random.below(periodMs), repeat)
  }
}

/** Names a live peer to a newcomer, at no cost: the host caches and well-known addresses of real networks. */
export class HostCache<Listed extends Peer> {
  private readonly peers: Listed[] = []

  constructor(private readonly world: World) {}

  get size(): number {
    return this.peers.length
  }

  add(peer: Listed): void {
    this.peers.push(peer)
    peer.host.onDeath.add(() => this.peers.splice(this.peers.indexOf(peer), 1))
  }

  pick(): Listed | undefined {
    return this.peers[this.world.random.below(this.peers.length)]
  }
}
