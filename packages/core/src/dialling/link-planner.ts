// Chooses, in the background, which contacts to hold links to.

import { estimateRttMs, fitCoordinate } from '../addressing/coordinates.ts'
import { type Id, sharedBits } from '../addressing/id.ts'
import { MINUTE, SECOND } from '../contract/limits.ts'
import {
  bySubtree,
  CLIENT_LINKS,
  type Linked,
  leastValued,
  neighbourLinks,
  spareCost,
} from '../links/link-budget.ts'
import type { Overlay } from '../routing/overlay.ts'
import { Emitter } from '../util/emitter.ts'
import { RecentMap } from '../util/recent-map.ts'
import { Need } from '../wire/frames.ts'
import type { NamedContact } from '../wire/messages.ts'
import type { Dialer, DialOutcome } from './dialer.ts'
import { deservesToServe } from './serving.ts'

const PLAN_DELAY_MS = 50
const SETTLED_PLAN_DELAY_MS = 2 * SECOND
const PROSPECTS_PER_REPLY = 3
const PROSPECT_MS = MINUTE
const DIALS_AT_ONCE = 8
const SPARE_DIALS_AT_ONCE = 4
/** This many failed connections in a row point to our own NAT, and pause all dialling. */
const FAILURES_BEFORE_PAUSE = 8
const IMPROVE_EVERY_MS = 5 * MINUTE
/** A one-shot command is gone before it has spent anything on links. */
const CLIENT_DELAY_MS = 3 * SECOND

interface Setback {
  outcome: DialOutcome
  count: number
  until: number
}

export class LinkPlanner {
  readonly #overlay: Overlay
  readonly #dialer: Dialer
  readonly #dialling = new Map<Id, Linked>()
  readonly #setbacks = new RecentMap<Id, Setback>(256)
  readonly #prospects = new RecentMap<Id, NamedContact>(256)
  #filled = false
  #failuresInARow = 0
  #pausedUntil = 0
  #improvedAt = Number.NEGATIVE_INFINITY
  #locatedAt: number | undefined
  /** Schedules a pass. */
  readonly plan: () => void
  /** A pass found nothing to dial and nothing under way. */
  readonly idle = new Emitter()
  /** A subtree, named by its level, has no link and no contact left to try. */
  readonly starved = new Emitter<number>()

  constructor(overlay: Overlay, dialer: Dialer) {
    const { local, links, table } = overlay
    this.#overlay = overlay
    this.#dialer = dialer
    this.plan = local.scheduler.coalesce(PLAN_DELAY_MS, () => this.#pass())
    const planLater = local.scheduler.coalesce(SETTLED_PLAN_DELAY_MS, () => this.#pass())
    const noteChange = (): void => (local.membership.isJoining ? this.plan() : planLater())
    links.changed.on(noteChange)
    table.neighboursChanged.on(noteChange)
    local.membership.stepped.on((step) => {
      if (step === 'locate') this.#located()
      if (step === 'loseLinks') this.#forgive()
      this.plan()
    })
    links.closed.on(({ id, ending }) => {
      if (ending?.reason === 'shed') this.#setBack(id, 'full')
    })
    local.scheduler.every(() => local.jitter(80 * SECOND), this.plan)
  }

  /** The node has looked up its own id, so its table shows who its neighbours are. */
  #located(): void {
    const { scheduler } = this.#overlay.local
    this.#locatedAt ??= scheduler.now()
    scheduler.after(CLIENT_DELAY_MS, this.plan)
  }

  /** Keeps the nearest few of some nodes that were named to us, to dial. Being hearsay, they enter no bucket. */
  consider(named: readonly NamedContact[]): void {
    const { local } = this.#overlay
    const nearestFirst = named
      .filter(({ id }) => id !== local.id)
      .sort((a, b) => this.#estimate(a) - this.#estimate(b))
    const prospects = nearestFirst.slice(0, PROSPECTS_PER_REPLY)
    for (const prospect of prospects) this.#prospects.set(prospect.id, prospect)
    local.scheduler.after(PROSPECT_MS, () => {
      for (const { id } of prospects) this.#prospects.delete(id)
    })
  }

  /** After an outage of our own, past failures say nothing about the peers. */
  #forgive(): void {
    this.#setbacks.clear()
    this.#failuresInARow = this.#pausedUntil = 0
  }

  #pass(): void {
    const { local, links } = this.#overlay
    const measured = links.routers.slice(0, 64)
    local.coordinate = fitCoordinate(local.coordinate, measured, local.random() * 2 * Math.PI)
    const now = local.scheduler.now()
    if (this.#locatedAt !== undefined && links.size > 0 && local.membership.role !== 'retired') {
      const mayDial = now >= this.#pausedUntil
      if (!local.config.client && !local.membership.isOnProbation) {
        if (mayDial) this.#linkNeighbours()
        this.#judgeServing()
      }
      if (mayDial && local.serving) this.#linkSubtrees()
      else if (mayDial && !local.membership.isRouter && now - this.#locatedAt >= CLIENT_DELAY_MS)
        this.#linkAsClient()
    }
    links.review()
    if (this.#dialling.size === 0) this.idle.emit()
  }

  #linkNeighbours(): void {
    const { local, links, table } = this.#overlay
    const wanted = neighbourLinks(local.config.maxLinks, links.isResting)
    const reachable = table.neighbours
      .slice(0, 2 * wanted)
      .filter(({ id }) => links.get(id) || !this.#isSetBack(id))
    for (const contact of reachable.slice(0, wanted)) this.#dial(contact, Need.neighbour)
  }

  #judgeServing(): void {
    const { local, links } = this.#overlay
    const settled = this.#dialling.size === 0
    const serving = deservesToServe(this.#overlay, settled, (id) => this.#setbacks.get(id)?.outcome)
    const served = local.serving
    local.membership.become(
      serving ? 'serving' : local.membership.isRouter && !settled ? 'candidate' : 'guest',
    )
    if (serving !== served) for (const link of links.all()) link.sendStatus()
  }

  #linkSubtrees(): void {
    const { local, links, table } = this.#overlay
    const { maxLinks } = local.config
    const held = bySubtree<Linked>(local.id, [...links.routers, ...this.#dialling.values()])
    let candidates: Map<number, NamedContact[]> | undefined
    const open = (): Map<number, NamedContact[]> => {
      candidates ??= this.#candidates()
      return candidates
    }
    const cheapest = (levels: Iterable<number>): { contact: NamedContact; cost: number } | undefined => {
      let best: { contact: NamedContact; cost: number } | undefined
      for (const level of levels) {
        for (const contact of open().get(level) ?? []) {
          const cost = spareCost(contact.id, this.#estimate(contact), level, held.get(level) ?? [])
          if ((!best || cost < best.cost) && !this.#dialling.has(contact.id)) best = { contact, cost }
        }
      }
      return best
    }
    const dial = (contact: NamedContact, need: number): boolean => {
      const level = sharedBits(local.id, contact.id)
      const planned = this.#dial(contact, need)
      if (planned) held.set(level, [...(held.get(level) ?? []), planned])
      return planned !== undefined
    }

    const levels = new Set(table.neighbours.map(({ id }) => sharedBits(local.id, id)))
    for (let level = table.neighbourhoodDepth - 1; level >= 0; level--) levels.add(level)
    for (const level of levels) {
      const subtree = held.get(level) ?? []
      // A spare link beside the hub's is one that a resting node would shed again.
      if (subtree.some(({ status }) => !status.hub || links.isResting)) continue
      const choice = cheapest([level])
      if (choice) dial(choice.contact, subtree.length > 0 ? Need.spare : Need.vital)
      else if (subtree.length === 0 && level < table.neighbourhoodDepth && !local.membership.isJoining)
        this.starved.emit(level)
    }
    if (local.membership.isJoining || links.isResting) return

    // Some places stay free, so that a newcomer's link does not set off a chain of evictions.
    // Once they have been filled, newcomers bring most of the links that replace lost ones.
    const target = maxLinks - Math.ceil(maxLinks / (this.#filled ? 4 : 8))
    const taken = (): number =>
      (local.config.guestLinks ? links.routers.length : links.size) + this.#dialer.pending
    while (taken() < target && this.#dialling.size < SPARE_DIALS_AT_ONCE) {
      const choice = cheapest(open().keys())
      if (!choice || !dial(choice.contact, Need.spare)) return
    }
    this.#filled ||= taken() >= target && this.#dialling.size === 0
    const now = local.scheduler.now()
    if (this.#dialling.size > 0 || now - this.#improvedAt < IMPROVE_EVERY_MS) return
    this.#improvedAt = now
    const choice = cheapest(open().keys())
    const worst = leastValued(links.standings())?.[1]
    if (choice && worst?.rank === Need.spare && choice.cost < worst.cost / 2) dial(choice.contact, Need.spare)
  }

  #linkAsClient(): void {
    const { local, links } = this.#overlay
    // On probation it keeps its hub, since other links do not last there.
    const kept = links.routers.filter(({ status }) => !status.hub || local.membership.isOnProbation)
    const held = kept.length + this.#dialling.size
    const missing = Math.min(CLIENT_LINKS, local.config.maxLinks - 1) - held
    const nearestFirst = [...this.#candidates().values()]
      .flat()
      .sort((a, b) => this.#estimate(a) - this.#estimate(b))
    for (const contact of nearestFirst.slice(0, Math.max(0, missing))) this.#dial(contact, Need.vital)
  }

  /** Contacts that could be dialled now, by subtree. */
  #candidates(): Map<number, NamedContact[]> {
    const { local, links, table } = this.#overlay
    const open = new Map<number, NamedContact[]>()
    const add = (contact: NamedContact): void => {
      const { id } = contact
      if (links.get(id) || this.#dialer.isPending(id) || this.#isSetBack(id)) return
      const level = sharedBits(local.id, id)
      if (!open.get(level)?.push(contact)) open.set(level, [contact])
    }
    for (const bucket of table.buckets()) bucket.responsive.forEach(add)
    for (const prospect of this.#prospects.values()) if (!table.get(prospect.id)) add(prospect)
    return open
  }

  #estimate(contact: NamedContact): number {
    return estimateRttMs(this.#overlay.local.coordinate, contact.coordinate)
  }

  #dial(contact: NamedContact, need: number): Linked | undefined {
    const { local, links } = this.#overlay
    const { id } = contact
    if (links.get(id) || this.#dialer.isPending(id) || this.#dialling.size >= DIALS_AT_ONCE) return undefined
    const planned = {
      id,
      rttMs: this.#estimate(contact),
      status: { serving: true, hub: false, need: Need.spare },
    }
    if (need !== Need.spare && !links.hasRoomFor(planned, 0)) return undefined
    this.#dialling.set(id, planned)
    local.scheduler.run(async () => {
      const outcome = await this.#dialer.link(id, need)
      this.#dialling.delete(id)
      this.#learn(id, outcome)
      this.plan()
    })
    return planned
  }

  #learn(id: Id, outcome: DialOutcome): void {
    const { local, links } = this.#overlay
    if (outcome !== 'linked') this.#setBack(id, outcome)
    // A link to an address shows nothing about our NAT.
    else if (!links.get(id)?.origin.address) this.#failuresInARow = 0
    if (outcome !== 'unlinkable' || ++this.#failuresInARow < FAILURES_BEFORE_PAUSE) return
    const pauseMs = 15 * SECOND * 2 ** ((this.#failuresInARow - FAILURES_BEFORE_PAUSE) / DIALS_AT_ONCE)
    this.#pausedUntil = local.scheduler.now() + local.jitter(Math.min(pauseMs, 30 * MINUTE))
  }

  #setBack(id: Id, outcome: DialOutcome): void {
    const { local } = this.#overlay
    const count = (this.#setbacks.get(id)?.count ?? 0) + 1
    const firstMs = outcome === 'silent' ? 10 * SECOND : MINUTE
    const until = local.scheduler.now() + local.jitter(Math.min(firstMs * 4 ** (count - 1), 60 * MINUTE))
    this.#setbacks.set(id, { outcome, count, until })
  }

  #isSetBack(id: Id): boolean {
    return (this.#setbacks.get(id)?.until ?? 0) > this.#overlay.local.scheduler.now()
  }
}
