import type { Connection, Signalling, Transport } from '@kadweb/core'
import { Attempt } from './attempt.ts'
import { SimConnection } from './connection.ts'
import type { Host } from './host.ts'
import type { Network } from './network.ts'

/** ICE, DTLS, SCTP and the opening of the data channel. */
const LINK_ROUND_TRIPS = 5
const ICE_TIMEOUT_MS = 30_000
/** About the size of a data-channel SDP, and of one ICE candidate, as JSON. */
const DESCRIPTION_BYTES = 500
const CANDIDATE_BYTES = 200
/** The host candidate is known at once, the server-reflexive one after a STUN round trip. */
const STUN_ROUND_TRIP_MS = 100
const SIGNALS_PER_END = 3
/** Two DTLS fingerprints. */
const BINDING_BYTES = 64

interface End {
  number: number
  attempt: Attempt
  /** The end whose signals this one has received in full. */
  heard: End | undefined
}

/** Stands in for WebRTC: each end signals a description and two candidates, then five round trips follow. */
export class NegotiatedTransports {
  private readonly ends = new Map<number, End>()
  private endsMade = 0

  constructor(private readonly network: Network) {}

  create(host: Host): Transport {
    return { name: 'webrtc', negotiate: (signalling) => this.negotiate(host, signalling) }
  }

  private negotiate(host: Host, signalling: Signalling): Promise<Connection> {
    const end: End = { number: ++this.endsMade, attempt: new Attempt(host), heard: undefined }
    const { attempt, number } = end
    const connected = attempt.wait(signalling.signal, ICE_TIMEOUT_MS, 'ICE found no route', () =>
      this.ends.delete(number),
    )
    if (!attempt.isWaiting) return connected
    this.ends.set(number, end)

    const describe = (): void => {
      signalling.send(numbered(number, DESCRIPTION_BYTES))
      // Each comes from an event of its own, as trickled candidates do.
      for (const delayMs of [0, STUN_ROUND_TRIP_MS]) {
        host.after(delayMs, () => {
          if (attempt.isWaiting) signalling.send(numbered(number, CANDIDATE_BYTES))
        })
      }
    }
    let received = 0
    signalling.receive((message) => {
      if (!attempt.isWaiting) return
      received++
      if (received === 1 && !signalling.initiator) describe()
      if (received !== SIGNALS_PER_END) return
      end.heard = this.ends.get(numberOf(message))
      if (end.heard?.heard === end) this.link(end, end.heard)
    })
    if (signalling.initiator) describe()
    return connected
  }

  private link(first: End, second: End): void {
    const { network } = this
    const [a, b] = [first.attempt, second.attempt]
    if (!network.canLink(a.host, b.host)) return
    network.scheduler.after(network.handshakeMs(a.host, b.host, LINK_ROUND_TRIPS) - 1, () => {
      if (!a.isWaiting || !b.isWaiting || !network.canLink(a.host, b.host)) return
      const [atA, atB] = SimConnection.pair(network, a.host, b.host, numbered(first.number, BINDING_BYTES))
      a.host.after(1, () => a.succeed(atA))
      b.host.after(1, () => b.succeed(atB))
    })
  }
}

/** Filler of a realistic size that names the end it came from. */
function numbered(number: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  for (let index = 0; index < 4; index++) bytes[index] = number >>> (8 * index)
  return bytes
}

function numberOf(bytes: Uint8Array): number {
  return bytes.subarray(0, 4).reduceRight((number, byte) => number * 256 + byte, 0)
}
