// The replica's side of `watch`: who wants to hear of changes, and the way to them.
import type { Id } from '../id.ts'
import { MAX_PUSH_BYTES_PER_LINK, MAX_WATCHERS, MAX_WATCHERS_PER_LINK, MINUTE } from '../limits.ts'
import type { Network } from '../routing/network.ts'
import { Tally } from '../util/tally.ts'
import { CHANGED, UNWATCH } from '../wire/messages.ts'
import { type Placed, sizeOf } from './record.ts'

/** Long enough for a hidden tab, whose timers may fire once a minute. */
const WATCH_LEASE_MS = 2.5 * MINUTE

interface Watcher {
  route: readonly Id[]
  until: number
}

export class Watchers {
  readonly #network: Network
  readonly #byKey = new Map<Id, Map<Id, Watcher>>()
  readonly #countByLink = new Tally<Id>()
  size = 0

  constructor(network: Network) {
    const { host, rpc } = network
    this.#network = network
    rpc.listen(UNWATCH, ({ key }, { id }) => this.#remove(key, id))
    host.scheduler.every(
      () => MINUTE,
      () => {
        for (const [key, watchers] of this.#byKey) {
          for (const [token, { until }] of watchers)
            if (until <= host.scheduler.now()) this.#remove(key, token)
        }
      },
    )
  }

  /** Past a limit the watcher gets no pushes from here, and catches up whenever it renews. */
  add(key: Id, token: Id, route: readonly Id[]): void {
    const { host } = this.#network
    this.#remove(key, token)
    const link = route[0] as Id
    if (this.size >= MAX_WATCHERS || this.#countByLink.of(link) >= MAX_WATCHERS_PER_LINK) {
      host.counters.refused++
      return
    }
    const watchers = this.#byKey.get(key) ?? new Map<Id, Watcher>()
    this.#byKey.set(key, watchers.set(token, { route, until: host.scheduler.now() + WATCH_LEASE_MS }))
    this.#countByLink.add(link, 1)
    this.size++
  }

  push({ key, record }: Placed): void {
    const { links, rpc } = this.#network
    const watchers = this.#byKey.get(key)
    if (!watchers) return
    const pushedBytes = new Tally<Id>()
    for (const [token, { route }] of watchers) {
      const link = links.carrier(route[0] as Id)
      if (!link) {
        this.#remove(key, token)
        continue
      }
      pushedBytes.add(link.id, sizeOf(record))
      if (pushedBytes.of(link.id) + link.bufferedBytes <= MAX_PUSH_BYTES_PER_LINK)
        rpc.notify(route, CHANGED, token, record)
    }
  }

  #remove(key: Id, token: Id): void {
    const watchers = this.#byKey.get(key)
    const link = watchers?.get(token)?.route[0]
    if (!watchers || link === undefined) return
    watchers.delete(token)
    if (watchers.size === 0) this.#byKey.delete(key)
    this.#countByLink.add(link, -1)
    this.size--
  }
}
