import type { IncomingMessage } from 'node:http'
import { isIP, type Socket } from 'node:net'
import { reachOf } from '@kadweb/core'
import { subscriberOf } from './ip.ts'
import type { Log } from './log.ts'
import { rateLimit } from './rate-limit.ts'

// A school behind one NAT: several classes, with a few tabs for each pupil.
const DEFAULT_PER_ADDRESS = 256
// Each connection costs a handshake. This lets a full address reload four times in 10 s.
const ARRIVALS_PER_PLACE = 4
const ARRIVALS_IN_ALL = 100_000
// Beside its WebSocket, a browser opens up to six connections to load a page.
const SOCKETS_PER_PLACE = 8

export interface AdmissionOptions {
  allowOrigin?: readonly RegExp[]
  trustProxy?: boolean
  maxPerAddress?: number
}

/** Decides by origin and IP address who may connect. The node itself decides when it is full. */
export class Admission {
  readonly refused = { origin: 0, address: 0 }
  private readonly options: AdmissionOptions
  private readonly log: Log
  private readonly origins: RegExp[]
  private readonly peers: Occupancy
  private readonly sockets: Occupancy
  private readonly allowArrival: (subscriber: string) => boolean
  private hasWarnedOfProxy = false

  constructor(options: AdmissionOptions, log: Log) {
    const places = options.maxPerAddress ?? DEFAULT_PER_ADDRESS
    this.options = options
    this.log = log
    this.origins = [...(options.allowOrigin ?? [])]
    this.peers = new Occupancy(places)
    this.sockets = new Occupancy(places * SOCKETS_PER_PLACE)
    this.allowArrival = rateLimit(places * ARRIVALS_PER_PLACE, ARRIVALS_IN_ALL)
  }

  /** The demo page may always reach the server that it came from. */
  allowOwnPages(urls: readonly string[]): void {
    if (this.origins.length) this.origins.push(...urls.map(originPattern))
  }

  /** Bounds the sockets of one address before they have sent anything. */
  admitSocket(socket: Socket): void {
    const address = socket.remoteAddress
    if (address && (this.isProxy(address) || this.isExempt(address))) return
    if (address && this.sockets.enter(subscriberOf(address), socket)) return
    if (address) this.refuse('address', { address })
    socket.destroy()
  }

  /** The HTTP status with which to turn an upgrade away, if any. */
  refusal(request: IncomingMessage): number | undefined {
    const address = this.addressOf(request)
    if (!address) return 400
    // Only browsers send an origin, and only they can be trusted to tell the truth about it.
    const { origin } = request.headers
    if (origin && this.origins.length && !this.origins.some((pattern) => pattern.test(origin))) {
      this.refuse('origin', { address, origin: origin.slice(0, 200) })
      return 403
    }
    if (this.isExempt(address)) return undefined
    const subscriber = subscriberOf(address)
    if (this.allowArrival(subscriber) && this.peers.enter(subscriber, request.socket)) return undefined
    this.refuse('address', { address })
    return 429
  }

  private addressOf({ socket: { remoteAddress }, headers }: IncomingMessage): string | undefined {
    const forwarded = headers['x-forwarded-for']
    if (!remoteAddress || typeof forwarded !== 'string') return remoteAddress
    if (this.isProxy(remoteAddress)) {
      // The proxy adds the last entry. The client may have made up those before it.
      const last = forwarded.slice(forwarded.lastIndexOf(',') + 1).trim()
      const address = last.replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
      return isIP(address) ? address : remoteAddress
    }
    if (!this.hasWarnedOfProxy && reachOf(remoteAddress) !== 'public') {
      this.hasWarnedOfProxy = true
      this.log('warn', 'proxy', {
        message: 'A proxy is in front. Add --trust-proxy to limit by real address.',
      })
    }
    return remoteAddress
  }

  private isProxy(address: string): boolean {
    return !!this.options.trustProxy && reachOf(address) !== 'public'
  }

  private isExempt(address: string): boolean {
    return this.options.maxPerAddress === undefined && /^(::1$|(::ffff:)?127\.)/.test(address)
  }

  private refuse(reason: 'origin' | 'address', fields: Record<string, string>): void {
    this.refused[reason]++
    this.log('warn', 'refused', { reason, ...fields })
  }
}

class Occupancy {
  private readonly counts = new Map<string, number>()
  private readonly limit: number

  constructor(limit: number) {
    this.limit = limit
  }

  /** Takes a place, if one is free, until the socket closes. */
  enter(key: string, socket: Socket): boolean {
    const count = this.counts.get(key) ?? 0
    if (count >= this.limit) return false
    this.counts.set(key, count + 1)
    socket.once('close', () => {
      const left = (this.counts.get(key) ?? 1) - 1
      if (left) this.counts.set(key, left)
      else this.counts.delete(key)
    })
    return true
  }
}

/** Reads `https://example.org`, `example.org` (either scheme), `*.example.org` or `*`. A path is ignored. */
export function originPattern(given: string): RegExp {
  if (given.trim() === '*') return /^/
  const [, scheme, wildcard, rest] = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(\*\.)?(.*)$/is.exec(given.trim()) ?? []
  const url = `${scheme ?? 'https'}://${rest}`
  if (!URL.canParse(url) || !new URL(url).host || new URL(url).host.includes('*')) {
    throw new Error(`"${given}" is not an origin, such as https://example.org.`)
  }
  const { protocol, host } = new URL(url)
  const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&')
  return new RegExp(
    `^${scheme ? literal(protocol) : 'https?:'}//${wildcard ? '[^/]+\\.' : ''}${literal(host)}$`,
    'i',
  )
}
