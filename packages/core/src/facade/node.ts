// Wires the parts of one node together, and runs it from start to close.
import { reachFor } from '../address.ts'
import type { Status } from '../api.ts'
import { Channels } from '../channels/channels.ts'
import { Locator } from '../channels/locator.ts'
import type { Host } from '../host.ts'
import { MINUTE, SECOND } from '../limits.ts'
import { storageError, WriteQueue } from '../persistence.ts'
import type { Signer } from '../platform.ts'
import { cachePassingValues } from '../records/cache.ts'
import { Handover } from '../records/handover.ts'
import { Publisher } from '../records/publisher.ts'
import { RecordStore } from '../records/record-store.ts'
import { serveRecords } from '../records/replica.ts'
import { Republisher } from '../records/republish.ts'
import { Reservations } from '../records/reservation.ts'
import { Rooms } from '../records/rooms.ts'
import type { Storing } from '../records/storing.ts'
import { Transfers } from '../records/transfer.ts'
import { Watches } from '../records/watch.ts'
import { Watchers } from '../records/watchers.ts'
import { isWholeNetwork, serveFindNode } from '../routing/find-node.ts'
import { createNetwork } from '../routing/network.ts'
import { Bootstrap } from '../upkeep/bootstrap.ts'
import { Dialer } from '../upkeep/dialer.ts'
import { Joiner } from '../upkeep/join.ts'
import { rememberAddresses } from '../upkeep/known-addresses.ts'
import { LinkPlanner } from '../upkeep/link-planner.ts'
import { Neighbourhood } from '../upkeep/neighbourhood.ts'
import { Emitter } from '../util/emitter.ts'

const TICK_MS = 5 * SECOND
/** A tick this late means that the process or tab was asleep. */
const SLEPT_MS = 3 * SECOND
/** After waking, links that have not answered within this time are not waited for. */
const WAKE_CHECK_MS = SECOND
const ICE_OFFER_MS = 20 * MINUTE
const HANDOVER_MS = 1.5 * SECOND
const CHANNEL_FLUSH_MS = 10 * SECOND

export class DhtNode implements Storing {
  readonly host: Host
  readonly links: Storing['links']
  readonly table: Storing['table']
  readonly forwarder: Storing['forwarder']
  readonly rpc: Storing['rpc']
  readonly store: RecordStore
  readonly dialer: Dialer
  readonly joiner: Joiner
  readonly bootstrap: Bootstrap
  readonly publisher: Publisher
  readonly watchers: Watchers
  readonly watches: Watches
  readonly rooms: Rooms
  readonly locator: Locator
  readonly channels: Channels
  readonly statusChanged = new Emitter<Status>()
  status: Status = 'connecting'
  readonly #queue: WriteQueue
  readonly #handover: Handover
  readonly #planner: LinkPlanner
  readonly #neighbourhood: Neighbourhood
  #stopWaking: (() => void) | undefined

  constructor(host: Host, writer: Signer) {
    const { links, table, forwarder, rpc } = createNetwork(host)
    this.host = host
    this.links = links
    this.table = table
    this.forwarder = forwarder
    this.rpc = rpc
    this.dialer = new Dialer(this)
    this.#planner = new LinkPlanner(this, this.dialer)
    this.joiner = new Joiner(this, this.#planner)
    this.bootstrap = new Bootstrap(this)
    this.#neighbourhood = new Neighbourhood(this)
    serveFindNode(this)

    this.#queue = new WriteQueue(host.platform.storage)
    this.store = new RecordStore(host, this.#queue)
    this.publisher = new Publisher(this, new Reservations(this), writer)
    this.watchers = new Watchers(this)
    this.watches = new Watches(this)
    this.rooms = new Rooms(this, this.publisher)
    const transfers = new Transfers(this)
    this.#handover = new Handover(this, transfers, new Republisher(this, transfers))
    serveRecords(this, this.watchers)
    if (host.config.cache) cachePassingValues(this)
    this.locator = new Locator(this, this.publisher)
    this.channels = new Channels(this, this.dialer, this.locator)

    table.onNeighbourChange = () => {
      this.#planner.noteChange()
      this.#handover.schedule()
    }
    this.store.changed.on((held) => {
      this.watchers.push(held)
      this.watches.offer(held)
    })
    this.publisher.wrote.on((placed) => this.watches.offer(placed))
    this.bootstrap.reached.on((link) => {
      if (this.joiner.isLocated) this.#neighbourhood.justReturned()
      this.joiner.enter(link)
    })
    this.joiner.joined.on(() => {
      this.#neighbourhood.justJoined()
      this.#handover.schedule()
      this.publisher.rejoined()
      this.rooms.rejoined()
      this.watches.refresh()
    })
    links.opened.on((link) => {
      if (!this.joiner.isLocated) this.joiner.enter(link)
    })
    links.closed.on(() => {
      if (links.routers.length > 0) return
      if (!this.host.isFounder) this.joiner.lost()
      this.#handover.forget()
    })
    links.changed.on(() => this.#updateStatus())
    this.#planner.servingChanged.on(() => this.#updateStatus())
  }

  /** Resolves when the node is usable, or at once with `waitForNetwork: false`. */
  async start(): Promise<void> {
    const { host, links, bootstrap } = this
    const { config, scheduler, platform } = host
    await Promise.all([this.store.load(), rememberAddresses(this, this.#queue)]).catch((error) => {
      throw storageError('read the storage', error)
    })
    if (config.bootstrap.length === 0) this.#found()
    for (const transport of platform.transports) {
      const addresses = await transport.listen?.((connection) => links.accept(connection, transport.name))
      host.addresses = [...host.addresses, ...(addresses ?? [])].slice(0, 8)
    }
    host.reach = reachFor(config.bootstrap, host.addresses)
    this.#stopWaking = platform.onWake?.(() => scheduler.run(() => this.wake()))
    this.#tickLater()
    if (config.offerIceServers)
      scheduler.every(
        () => ICE_OFFER_MS,
        () => links.renewIceOffers(),
      )

    const tried = bootstrap.start().then(async () => {
      if (bootstrap.isEmpty) this.#found()
      // A bootstrap node that is itself still joining needs a moment before it serves.
      if (links.size > 0) await scheduler.atMost(10 * SECOND, this.online())
    })
    if (!config.waitForNetwork) return scheduler.run(() => tried)
    const { signal } = config
    let abort = (): void => {}
    const aborted = new Promise<void>((resolve) => {
      abort = resolve
    })
    signal?.addEventListener('abort', abort)
    if (!signal?.aborted) await Promise.race([tried, this.online(), aborted])
    signal?.removeEventListener('abort', abort)
    if (signal?.aborted) throw signal.reason
    if (this.status !== 'online') throw bootstrap.failure()
  }

  async online(): Promise<void> {
    while (this.status !== 'online') await this.statusChanged.next()
  }

  /** Checks the links before anyone is blamed, and goes back to the bootstrap nodes if they are gone. */
  wake(): void {
    const { host, links, bootstrap } = this
    const wokeAt = host.scheduler.now()
    for (const link of links.all()) link.ping()
    if (links.routers.length === 0) bootstrap.visitSoon(0)
    host.scheduler.after(WAKE_CHECK_MS, () => {
      links.tick()
      const silent = links.routers.filter((link) => link.heardAt < wokeAt)
      if (silent.length > 0 && silent.length * 2 >= links.routers.length) bootstrap.visitSoon(0)
      this.watches.refresh()
    })
  }

  async close(): Promise<void> {
    const { host, links } = this
    const { scheduler, platform } = host
    const wasOnline = this.status === 'online'
    this.#setStatus('closed')
    this.#stopWaking?.()
    this.watches.close()
    if (wasOnline && links.size > 0) {
      const served = host.serving
      this.#planner.retire()
      const parting = Promise.allSettled([
        this.rooms.leaveAll(),
        this.publisher.drained(),
        served && this.#handover.leave(),
        served && this.#neighbourhood.leave(),
      ])
      await Promise.all([
        scheduler.atMost(HANDOVER_MS, parting),
        scheduler.atMost(CHANNEL_FLUSH_MS, this.channels.flush()),
      ])
    }
    this.channels.close()
    scheduler.stop()
    links.close()
    await Promise.allSettled([
      this.#queue.flushed(),
      ...platform.transports.map((transport) => transport.close?.()),
    ])
    await platform.storage.close()
  }

  #found(): void {
    if (this.host.isFounder) return
    this.host.isFounder = true
    this.joiner.found()
    this.#updateStatus()
  }

  #tickLater(): void {
    const { scheduler, time } = this.host
    const dueAt = scheduler.now() + TICK_MS
    scheduler.after(TICK_MS, () => {
      this.#tickLater()
      // After a sleep, answers may be waiting unread, so the links are judged a moment later.
      if (time.jumped() || scheduler.now() - dueAt > SLEPT_MS) this.wake()
      else this.links.tick()
    })
  }

  #updateStatus(): void {
    if (this.status === 'closed') return
    const { links } = this
    const online = links.routers.length > 0 || isWholeNetwork(this)
    if (online || this.status === 'online') this.#setStatus(online ? 'online' : 'offline')
  }

  #setStatus(status: Status): void {
    if (status === this.status) return
    this.status = status
    this.statusChanged.emit(status)
  }
}
