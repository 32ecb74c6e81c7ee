// Keeps a visit open at each of a space's holders, and says whether enough of them have what this device has.
import { DhtError } from '@kadweb/core'
import { Backoff, Emitter, type Id, MINUTE, type NodePort, SECOND } from '@kadweb/core/toolkit'
import { isSigned } from '../format/item.ts'
import { HOLDERS_WITHOUT_KEEPERS } from '../limits.ts'
import { deviceIdOf, type ToGuest } from '../wire/messages.ts'
import type { Visit, Visits } from '../wire/visit.ts'
import type { Copy, Origin } from './copy.ts'
import { Delivery } from './delivery.ts'
import type { Local } from './disk.ts'
import { Partner } from './partner.ts'
import type { Shelf } from './shelf.ts'

/** Another's write is left to its writer for this long, so that it mostly reaches the holder once. */
const CARRY_AFTER_MS = 2 * SECOND

export type Standing = 'saved' | 'saving' | 'offline' | 'refused'

/** `spare`: it is no holder after all. `denying`: a keeper that will not hold this space. */
type Seat = {
  state: 'trying' | 'away' | 'spare' | 'denying' | 'linked'
  delivery?: Delivery | undefined
  isTrying: boolean
}

export interface Visitor {
  isOnline(): boolean
  /** With a partner, it asks for the followed shelves without waiting to be let in. */
  enter(visit: Visit, partner?: Partner): Promise<(ToGuest & { type: 'entered' }) | undefined>
}

export class Holders {
  readonly #port: NodePort
  readonly #copy: Copy
  readonly #visits: Visits
  readonly #visitor: Visitor
  readonly #seats = new Map<string, Seat>()
  /** Others' writes that are still left to them. */
  readonly #left = new Set<Local>()
  readonly #carrySoon: () => void
  readonly #pause = new Backoff(SECOND / 2, 10 * SECOND)
  readonly #refusalPause = new Backoff(10 * SECOND, 5 * MINUTE)
  readonly #stops: (() => void)[]
  /** Closest first. Unknown while they are being looked for, and `null` if that has failed. */
  #candidates: string[] | null | undefined
  #timers: { search?: { cancel(): void }; retry?: { cancel(): void } | undefined } = {}
  #isStopped = false
  /** There may be a keeper that is not among the candidates yet. */
  #mayBeMore = false
  /** The item being added has replaced one that was due at the holders, and so is due in its place. */
  #hasReplacedDue = false
  /** How many were in the space at the holder that was entered last. */
  crowd = 0
  readonly changed = new Emitter()
  readonly linked = new Emitter<Partner>()

  constructor(port: NodePort, copy: Copy, visits: Visits, visitor: Visitor) {
    this.#port = port
    this.#copy = copy
    this.#visits = visits
    this.#visitor = visitor
    let overdue: Local[] = []
    this.#carrySoon = port.scheduler.coalesce(CARRY_AFTER_MS / 2, () => {
      this.#carry(overdue)
      overdue = [...this.#left]
      if (overdue.length > 0) this.#carrySoon()
    })
    this.#stops = [
      copy.added.on((held, origin) => this.#add(held, origin)),
      copy.settled.on((held, isReplaced) => {
        const wasDue = !this.#left.delete(held)
        this.#hasReplacedDue ||= isReplaced && wasDue
        if (isReplaced) for (const delivery of this.deliveries) delivery.forget(held)
      }),
      port.holders.changed.on(() => this.search()),
      port.holders.tried.on(() => this.changed.emit()),
      port.channels.onLink((peer, isOpen) => {
        const isNew = !port.holders.isKept() && this.#seats.size < HOLDERS_WITHOUT_KEEPERS
        if (isOpen && this.#seats.get(peer)?.state === 'away') this.resume(peer)
        else if (isOpen && isNew) this.search()
      }),
    ]
  }

  get deliveries(): Delivery[] {
    return [...this.#seats.values()].flatMap(({ delivery }) => delivery ?? [])
  }

  /** Some holder has been neither reached nor missed yet. */
  get isTrying(): boolean {
    const port = this.#port
    // A node that has never been online stays `connecting`, however often it fails.
    if (!this.#visitor.isOnline()) return port.status() === 'connecting' && !port.holders.hasTried()
    return this.#candidates === undefined || this.#count('trying') > 0
  }

  /** Every holder that could know the space has been reached. */
  get areAllHeard(): boolean {
    const isAnyMissed = this.#port.holders.isKept() && this.#count('away') > 0
    return (
      !this.isTrying &&
      !isAnyMissed &&
      (this.#count('denying') > 0 || this.deliveries.length >= this.#required)
    )
  }

  get standing(): Standing {
    const { deliveries } = this
    if (deliveries.filter(({ isDone }) => isDone).length >= this.#required) return 'saved'
    if (this.#isRefused(deliveries.filter(({ hasRefused }) => hasRefused).length)) return 'refused'
    return deliveries.length > 0 || (this.isTrying && this.#visitor.isOnline()) ? 'saving' : 'offline'
  }

  /** Some holder has told all that it has of a followed shelf, or there is none to tell. */
  isLevel(shelf: Shelf): boolean {
    return this.#required === 0 || this.deliveries.some(({ partner }) => partner.hasTold(shelf))
  }

  get error(): DhtError {
    const [cause, remedy] =
      this.#count('denying') > 0
        ? ['does not admit this space', 'Only its operator can change that']
        : ['has no room for all of this space', 'Deleting things makes room']
    return new DhtError(
      'WRITE_REFUSED',
      `The server ${cause}. This device keeps the rest, and goes on trying. ${remedy}.`,
    )
  }

  /** Each keeper that can be reached, and at least one. Without keepers, a majority of the closest nodes. */
  get #required(): number {
    if (!this.#candidates || !this.#visitor.isOnline()) return Math.max(1, this.deliveries.length)
    const present = this.#count('linked') + this.#count('trying') + this.#count('denying')
    if (this.#port.holders.isKept()) return Math.max(1, present)
    // A node that is the whole network has nobody to wait for.
    return this.#candidates.length === 0 ? 0 : (present >> 1) + 1
  }

  /** For when keepers that were missed may be in reach again: one, or else all. They count until they are missed anew. */
  resume(only?: string): void {
    for (const [peer, seat] of this.#port.holders.isKept() ? this.#seats : [])
      if (seat.state === 'away' && peer === (only ?? peer)) seat.state = 'trying'
    this.search()
  }

  /** Looks for the holders, and visits those that are not linked. */
  search(): void {
    const port = this.#port
    this.#timers.search?.cancel()
    if (this.#isStopped) return
    const timer = port.scheduler.after(0, async () => {
      if (!this.#visitor.isOnline()) return this.#noteChange()
      const mayBeMore = !port.holders.areAllKnown()
      const found = await port.holders.of(this.#copy.gate.id).catch(() => null)
      if (this.#isStopped) return
      this.#mayBeMore = mayBeMore
      this.#candidates = found ?? this.#candidates ?? null
      for (const [peer, seat] of this.#seats)
        if (seat.state === 'spare' && !port.holders.isKept()) this.#seats.delete(peer)
      this.#fill(true)
      if (timer === this.#timers.search && !(found && port.holders.isKept()))
        this.#searchLater(found ? MINUTE : this.#pause.next())
    })
    this.#timers.search = timer
  }

  /** Resolves once enough holders have, or cannot take, all that this device has now. To nothing, if it is no longer wanted. */
  async flush(isWanted: () => boolean, withFiles = true): Promise<'saved' | 'refused' | undefined> {
    const outcomes = new Map<Delivery, boolean | undefined>()
    const count = (outcome: boolean): number =>
      this.deliveries.filter((each) => outcomes.get(each) === outcome).length
    const ask = async (delivery: Delivery): Promise<void> => {
      outcomes.set(delivery, undefined)
      outcomes.set(delivery, await delivery.flush(withFiles))
      this.changed.emit()
    }
    this.hurry()
    for (; isWanted(); await this.changed.next()) {
      for (const delivery of this.deliveries)
        if (!outcomes.has(delivery)) this.#port.scheduler.run(() => ask(delivery))
      if (count(true) >= this.#required) return 'saved'
      if (this.#isRefused(count(false))) return 'refused'
    }
    return undefined
  }

  /** Sends at once all that waits or was refused. */
  hurry(): void {
    this.#carry([...this.#left])
    for (const delivery of this.deliveries) delivery.retry()
    if (this.deliveries.length === 0) this.search()
  }

  pump(): void {
    for (const delivery of this.deliveries) delivery.pump()
  }

  /** Settles the unsaved items that enough holders have. */
  settle(all: Iterable<Local> = this.#copy.unsaved.values()): void {
    const copy = this.#copy
    const { deliveries } = this
    const required = this.#required
    if (deliveries.length < required) return
    const due = [...all].filter(
      (held) =>
        copy.unsaved.has(held.id) &&
        isSigned(held) &&
        deliveries.filter(({ confirmed }) => confirmed.has(held)).length >= required,
    )
    // Those that are not here miss these.
    for (const note of due.length > 0 ? copy.notes.keys() : [])
      if (note.startsWith('tenure/') && !deliveries.some(({ tenure }) => tenure === note)) copy.dropNote(note)
    for (const held of due) copy.settle(held)
  }

  stop(): void {
    this.#isStopped = true
    for (const stop of this.#stops) stop()
    for (const timer of Object.values(this.#timers)) timer?.cancel()
    for (const { partner } of this.deliveries) partner.visit.end()
  }

  #isRefused(refusals: number): boolean {
    const hopeful = this.deliveries.length + this.#count('trying') - refusals
    return refusals + this.#count('denying') > 0 && hopeful < this.#required
  }

  #count(state: Seat['state']): number {
    const unknown = Number(state === 'trying' && this.#mayBeMore)
    return [...this.#seats.values()].filter((seat) => seat.state === state).length + unknown
  }

  #add(held: Local, origin: Origin): void {
    const isDue = this.#hasReplacedDue
    this.#hasReplacedDue = false
    if (!this.#copy.unsaved.has(held.id)) return
    if (origin === 'own') for (const delivery of this.deliveries) delivery.add(held)
    else if (this.#left.add(held) && isDue) this.#carry([held])
    else this.#carrySoon()
    this.changed.emit()
  }

  #carry(all: Local[]): void {
    const due = all.filter((held) => this.#left.delete(held))
    for (const delivery of this.deliveries) for (const held of due) delivery.add(held)
    this.pump()
    if (due.length > 0) this.#noteChange(due)
  }

  #searchLater(delayMs: number): void {
    this.#timers.search?.cancel()
    if (!this.#isStopped) this.#timers.search = this.#port.scheduler.after(delayMs, () => this.search())
  }

  #fill(retries: boolean): void {
    const isKept = this.#port.holders.isKept()
    const chosen = new Set<string>()
    let present = 0
    for (const peer of this.#candidates ?? []) {
      if (!isKept && present >= HOLDERS_WITHOUT_KEEPERS) break
      const seat = this.#seats.get(peer) ?? { state: 'trying', isTrying: false }
      const isDue =
        seat.state === 'trying' || (retries && (seat.state === 'away' || seat.state === 'denying'))
      this.#seats.set(peer, seat)
      chosen.add(peer)
      if (seat.state === 'trying' || seat.state === 'linked') present++
      if (isDue && !seat.isTrying) this.#port.scheduler.run(() => this.#visit(peer, seat))
    }
    for (const [peer, seat] of this.#seats)
      if (!chosen.has(peer) && this.#seats.delete(peer)) seat.delivery?.partner.visit.end()
    this.#noteChange()
  }

  async #visit(peer: string, seat: Seat): Promise<void> {
    const port = this.#port
    const copy = this.#copy
    const isKeeper = port.holders.isKeeper(peer)
    const isWanted = (): boolean => !this.#isStopped && this.#seats.get(peer) === seat
    const miss = (state: Seat['state']): void => {
      Object.assign(seat, { state, delivery: undefined, isTrying: false })
      if (!isWanted()) return
      if (state === 'away' && !port.channels.isLinked(peer)) port.holders.noteAway(peer)
      this.#fill(false)
      if (state !== 'spare')
        this.#searchLater(state === 'away' ? this.#pause.next() : this.#refusalPause.next())
    }
    seat.isTrying = true
    const visit = await this.#visits.begin(peer, copy.gate.id).catch((error: DhtError) => error)
    if (visit instanceof Error) return miss(visit.cause === 'unheard' && !isKeeper ? 'spare' : 'away')
    const partner = new Partner(port, copy, peer, visit, true)
    const entered = isWanted() && (await this.#visitor.enter(visit, isKeeper ? partner : undefined))
    const isTwin = (device: Id): boolean =>
      device === deviceIdOf(port, copy.gate.root) || this.deliveries.some((other) => other.device === device)
    if (!entered || visit.isEnded || !isWanted() || (!isKeeper && isTwin(entered.device))) {
      const isSpare = !visit.isEnded || visit.isTurnedAway
      visit.end()
      return miss(!isSpare ? 'away' : isKeeper ? 'denying' : 'spare')
    }
    this.crowd = entered.guests
    const delivery = new Delivery(port, copy, partner, entered.tenure, entered.device)
    Object.assign(seat, { state: 'linked', delivery, isTrying: false })
    visit.ended.on(() => miss('away'))
    partner.changed.on(() => this.changed.emit())
    delivery.changed.on((confirmed) => {
      if (delivery.isDone) this.#pause.reset()
      this.#noteChange(confirmed)
    })
    for (const held of copy.unsaved.values()) if (!this.#left.has(held)) delivery.add(held)
    this.linked.emit(partner)
    this.#noteChange([])
    await delivery.start()
  }

  #noteChange(confirmed?: readonly Local[]): void {
    const timers = this.#timers
    this.settle(confirmed)
    if (!this.deliveries.some(({ hasRefused }) => hasRefused)) {
      if (this.standing === 'saved') this.#refusalPause.reset()
    } else if (!this.#isStopped)
      // Others may have made room.
      timers.retry ??= this.#port.scheduler.after(this.#refusalPause.next(), () => {
        timers.retry = undefined
        this.hurry()
      })
    this.changed.emit()
  }
}
