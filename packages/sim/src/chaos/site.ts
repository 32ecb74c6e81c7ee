// One site: its server, its visitors' devices, and the tabs that are open on them.
import { type Dht, DhtError, memoryStorage, type Storage } from '@kadweb/core'
import { type Id, type KeyedRecord, keyIdOf, NO_BYTES, nodeOf, utf8 } from '@kadweb/core/internal'
import { chooseId } from '../chosen-ids.ts'
import type { Host } from '../host.ts'
import { SimProfile } from '../profile.ts'
import type { Random } from '../random.ts'
import { HOUR, MINUTE, SECOND } from '../scheduler.ts'
import { type NodeOptions, SERVER, type World } from '../world.ts'
import type { Fault, Mix } from './mix.ts'
import type { Story } from './story.ts'

const ADDRESS = 'wss://site.example'
const CLOCK_ERRORS_MS = [1.5 * SECOND, 40 * SECOND, 4 * MINUTE, HOUR, 24 * HOUR]
const UPLINKS = [256e3, 1e6, 1e6, 5e6, 20e6]
export const CROWDED_KEY = 'board'
/** The writer key that half of the visitors share, as one person's devices would. */
export const TEAM_KEY = `kadweb-writer-${'7e'.repeat(32)}`

/** One store, and so one node id, on one device. The seats of a browser profile share their `options`. */
export interface Seat {
  name: string
  storage: Storage
  options: NodeOptions
  /** Its first call is a conditional write. */
  countsAtOnce?: boolean
  /** What a keeper has filed there, by key and slot, so that the checker need not wait for its storage. */
  filed?: Map<Id, Map<Id, KeyedRecord>>
}

/** One run of a node, from its start to its end. */
export interface Tab {
  seat: Seat
  dht: Dht
  host: Host
  startedAtMs: number
  /** When it last started, thawed or came back online. Infinity while it is away. */
  presentSinceMs: number
  /** When it last began or ceased to serve. */
  roleSinceMs: number
  /** When a partition last moved it. */
  movedAtMs: number
  /** The records that it has stored in this run, by key. */
  arrivals: Map<Id, (KeyedRecord & { atMs: number })[]>
}

function mirrorArchive(seat: Seat, dht: Dht): void {
  seat.filed ??= new Map()
  const { filed } = seat
  nodeOf(dht).store.changed.on((keyed) =>
    filed.set(keyed.keyId, (filed.get(keyed.keyId) ?? new Map()).set(keyed.slot, keyed)),
  )
}

export class Site {
  /** Open tabs. The server is not one of them. */
  readonly tabs: Tab[] = []
  /** Every run so far, the server's included. */
  readonly history: Tab[] = []
  server: Tab | undefined
  /** The apps, which start in each tab that opens. */
  readonly apps: ((tab: Tab) => void)[] = []
  /** The server's clock is the site's. */
  readonly clockErrorMs: number
  /** Tabs that are loading. */
  loading = 0
  /** Those of them whose node runs already, unseen by the checker. */
  readonly starting = new Set<Seat>()
  private seats = 0

  constructor(
    readonly world: World,
    readonly mix: Mix,
    readonly random: Random,
    readonly story: Story,
    private readonly tamper: (dht: Dht) => Dht,
  ) {
    this.clockErrorMs = this.sometimes('wrong clocks', 0.15) ? this.wrongClock() : 0
  }

  get everyone(): Tab[] {
    return this.server ? [this.server, ...this.tabs] : [...this.tabs]
  }

  sometimes(fault: Fault, chance: number): boolean {
    return this.mix.faults.includes(fault) && this.random.chance(chance)
  }

  between(minMs: number, maxMs: number): number {
    return Math.round(minMs * (maxMs / minMs) ** this.random.fraction())
  }

  newSeat(): Seat {
    const { random, tabs } = this
    const sibling = tabs.length > 0 && this.sometimes('second tabs', 0.3) ? random.pick(tabs).seat : undefined
    const options = sibling?.options ?? {
      profile: new SimProfile(),
      writerKey: random.chance(0.5)
        ? TEAM_KEY
        : `kadweb-writer-${Buffer.from(random.bytes(32)).toString('hex')}`,
      client: this.sometimes('clients', 0.25),
      reachesOnlyServers: this.sometimes('strict NATs', 0.2),
      clockErrorMs: this.sometimes('wrong clocks', 0.4) ? this.wrongClock() : 0,
      uplinkBitsPerSecond: this.sometimes('slow uplinks', 0.8) ? random.pick(UPLINKS) : undefined,
    }
    return { name: `tab ${++this.seats}`, storage: memoryStorage(), options }
  }

  newTeamSeat(): Seat {
    const options = { profile: new SimProfile(), writerKey: TEAM_KEY }
    return { name: `tab ${++this.seats}`, storage: memoryStorage(), options, countsAtOnce: true }
  }

  /** Resolves to `undefined` if the page could not join. */
  async open(seat: Seat): Promise<Tab | undefined> {
    this.loading++
    this.starting.add(seat)
    if (this.mix.hasChosenIds) await this.mayChooseId(seat)
    const tab = await this.start(seat)
    this.loading--
    this.starting.delete(seat)
    if (!tab) return undefined
    tab.host.isHidden = this.sometimes('hidden tabs', 0.5)
    this.tabs.push(tab)
    for (const app of this.apps) app(tab)
    return tab
  }

  async startServer(seat?: Seat): Promise<void> {
    const options = { ...SERVER, address: ADDRESS, keep: this.mix.hasKeeper, clockErrorMs: this.clockErrorMs }
    this.server = await this.start(seat ?? { name: 'server', storage: memoryStorage(), options })
  }

  /** `close` says goodbye, `quit` only ends the connections, and `kill` does neither. */
  async end(tab: Tab, how: 'close' | 'quit' | 'kill'): Promise<void> {
    if (tab === this.server) this.server = undefined
    else if (this.tabs.includes(tab)) this.tabs.splice(this.tabs.indexOf(tab), 1)
    else return
    this.story.tell(`${tab.seat.name} ${{ close: 'closes', quit: 'quits', kill: 'dies silently' }[how]}`)
    tab.presentSinceMs = Number.POSITIVE_INFINITY
    if (how === 'close' && !tab.host.isFrozen) await tab.dht.close()
    if (how === 'kill') tab.host.kill()
    else tab.host.quit()
  }

  private async mayChooseId(seat: Seat): Promise<void> {
    const [first] = this.history
    if (!first || this.history.some((tab) => tab.seat === seat) || this.random.chance(0.5)) return
    const keyId = keyIdOf(nodeOf(first.dht).local, 'open', utf8(CROWDED_KEY), NO_BYTES)
    await chooseId(seat.storage, this.random, keyId, 1 / 64)
  }

  private async start(seat: Seat): Promise<Tab | undefined> {
    const { world, story } = this
    const { name, storage, options } = seat
    const traits = Object.entries(options).flatMap(([trait, value]) =>
      value && /^(client|reachesOnlyServers|clockErrorMs|uplinkBitsPerSecond)$/.test(trait)
        ? `${trait} ${value}`
        : [],
    )
    try {
      const { dht, host } = await world.spawn({ ...options, storage })
      const { nowMs } = world
      const tab = {
        seat,
        dht: this.tamper(dht),
        host,
        startedAtMs: nowMs,
        presentSinceMs: nowMs,
        roleSinceMs: nowMs,
        movedAtMs: -HOUR,
        arrivals: new Map(),
      }
      nodeOf(dht).local.membership.roleChanged.on(() => {
        tab.roleSinceMs = world.nowMs
      })
      nodeOf(dht).store.changed.on(({ keyId, slot, record }) => {
        const arrival = { keyId, slot, record, atMs: world.nowMs }
        if (!tab.arrivals.get(keyId)?.push(arrival)) tab.arrivals.set(keyId, [arrival])
      })
      if (options.keep) mirrorArchive(seat, dht)
      story.tell(`${name} opens as ${[dht.id.slice(0, 6), ...traits].join(', ')}`)
      dht.on('warning', ({ code, cause, message }) => {
        story.check(
          'background work never fails',
          code !== 'INTERNAL',
          name,
          () => `${name}: ${(cause as Error).stack}`,
        )
        const isTrue = code !== 'KEY_CROWDED' || this.mix.hasChosenIds
        story.check('only chosen ids are called a crowd', isTrue, name, () => `${name}: ${message}`)
      })
      this.history.push(tab)
      return tab
    } catch (error) {
      if (!(error instanceof DhtError && error.code === 'BOOTSTRAP_FAILED')) throw error
      story.tell(`${name} cannot join`)
      return undefined
    }
  }

  private wrongClock(): number {
    return this.random.pick(CLOCK_ERRORS_MS) * this.random.pick([-1, 1])
  }
}
