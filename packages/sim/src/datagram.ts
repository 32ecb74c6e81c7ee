import type { Host } from './host.ts'
import type { Network } from './network.ts'
import type { Cause, Scheduled } from './scheduler.ts'

class Datagram implements Scheduled {
  dueMs = 0
  next: Scheduled | undefined = undefined

  constructor(
    private readonly network: Network,
    private readonly to: Host,
    private readonly onArrival: () => void,
    private readonly cause: Cause | undefined,
  ) {}

  fire(): boolean {
    if (!this.to.isAlive || this.to.defers(this)) return false
    this.network.scheduler.cause = this.cause
    this.network.countReceived(this.to, 0)
    this.onArrival()
    return true
  }
}

/** A message that needs no link, for protocols that may talk to anyone. It has no size. */
export function sendDatagram(network: Network, from: Host, to: Host, onArrival: () => void): void {
  if (!from.isAlive) return
  network.countSent(from, 0)
  if (from.side !== to.side) return
  const { scheduler } = network
  const oneWayMs = network.oneWayMs(from, to)
  const dueMs = scheduler.nowMs + oneWayMs + network.lossDelayMs(oneWayMs)
  scheduler.schedule(new Datagram(network, to, onArrival, scheduler.cause), dueMs)
}
