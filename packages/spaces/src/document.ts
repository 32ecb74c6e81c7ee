// A CRDT's document as a log: each update is an entry, and its writers take turns to compact them.
import { DhtError, type DhtErrorCode, messageOf } from '@kadweb/core'
import { concat, type Id, NO_BYTES, SECOND, toHex } from '@kadweb/core/toolkit'
import type { LogEntry } from './api.ts'
import type { Local } from './device/disk.ts'
import { type Feed, itemsBehind } from './feed.ts'
import { MAX_LOG_ENTRY_BYTES } from './limits.ts'
import type { SpaceLog } from './log.ts'
import type { Session, Tenant } from './session.ts'

const KIB = 1024
/** A log is rewritten once it is this many times its document, plus the slack. */
const GROWTH = 1.5
const SLACK_BYTES = 32 * KIB
/** So many small entries are merged into one, which spares a newcomer their signatures. */
const MERGED_AT = 100
const SMALL_BYTES = 16 * KIB
/** Between looks at what is due. Measuring a large document takes long, so that adds to it. */
const LOOK_MS = 2 * SECOND
const MEASURED_BYTES_PER_MS = 500
/** What each writer ahead in the line is given to compact, with its upload on a slow link. */
const TURN_MS = 4 * SECOND
const UPLOADED_BYTES_PER_MS = 25
const MAX_TURNS = 64
/** A signal starts with its writer's place in the line, or for a reader with zeros. */
export const TICKET_BYTES = 4
const NO_TICKET = '00000000'

/** What differs between CRDTs. */
export interface Content {
  /** Anything may have changed. It calls `applied` for each entry once that is in the document. */
  take(entries: LogEntry[]): void
  /** One update with all that has been applied or appended. */
  snapshot(): Uint8Array
  merge(updates: Uint8Array[]): Uint8Array
  /** What the document was made of has been deleted. It has to stop. */
  deleted(): void
  /** This device's copy cannot be read. */
  failed(error: unknown): void
}

interface Known {
  id: string
  version: number
  /** It is in the document, so a snapshot may take its place. */
  isApplied: boolean
  small: Uint8Array | undefined
}

export class LoggedDocument implements Tenant {
  readonly #session: Session
  readonly #log: SpaceLog
  readonly #content: Content
  readonly #known = new Map<string, Known>()
  readonly #warned = new Set<string>()
  readonly #writes = new Set<Promise<void>>()
  readonly #ticket: Uint8Array
  readonly #stops: (() => void)[]
  readonly #taken: Promise<void>
  #noteTaken = (): void => {}
  #writing: Uint8Array | undefined
  #timer: { cancel(): void } | undefined
  #dueSince: number | undefined
  #size = 0
  /** The date of its oldest entry. All that is added takes that date, so a delete also ends what was built on the deleted. */
  #bornAt = Infinity
  /** The slots of its entries that were made offline, and have no date yet. */
  readonly #undated = new Set<Id>()
  readonly feed: Feed
  /** The others who have it open, by seat. */
  readonly others = new Map<string, { clock: number; ticket: string; state: Uint8Array }>()
  /** The document may be smaller than when it was last measured. */
  mayHaveShrunk = false
  /** The document holds something of format 1, which a delete of the log ends too. */
  hasBase = false
  isStopped = false
  error: DhtError | undefined

  constructor(session: Session, log: SpaceLog, content: Content) {
    const feed = log.open()
    this.#session = session
    this.#log = log
    this.#content = content
    this.#ticket = session.isReadOnly
      ? new Uint8Array(TICKET_BYTES)
      : session.port.randomBytes(TICKET_BYTES).slice()
    this.#taken = new Promise((resolve) => {
      this.#noteTaken = resolve
    })
    this.feed = feed
    this.#stops = [
      feed.changed.on(() => this.#take()),
      feed.shelf.added.on((held) => this.#noteAdded(held)),
      session.statusChanged.on((status) => status === 'refused' && this.#lookSoon()),
    ]
    session.tenants.add(this)
    feed.loaded.catch((error) => {
      this.#noteTaken()
      if (!this.isStopped) content.failed(error)
    })
  }

  /** On this device's disk within the task. What cannot be written shows in the space's status. */
  append(update: Uint8Array): void {
    if (this.#session.isReadOnly) this.refuse()
    else this.#write(update, () => this.#log.appendAt(update, this.#version), true)
    this.#lookSoon()
  }

  /** For an edit that was made through a read link. */
  refuse(): void {
    const problem =
      'was edited, but its space was opened with a read link. The edit is neither stored nor sent.'
    this.#setError(this.error ?? new DhtError('WRITE_REFUSED', `${this.#title} ${problem}`))
  }

  applied(id: string): void {
    const known = this.#known.get(id)
    if (known) known.isApplied = true
  }

  /** Tells the others that it is there, with a state that lasts for as long. */
  show(state: Uint8Array = NO_BYTES): void {
    if (!this.isStopped) this.feed.setSignal(concat([this.#ticket, state]))
  }

  /** Once for each problem. */
  warn(code: DhtErrorCode, problem: string, cause?: unknown): void {
    const { port } = this.#session
    if (this.#warned.has(problem) || port.scheduler.stopped) return
    this.#warned.add(problem)
    const reason = cause === undefined ? '.' : `: ${messageOf(cause)}`
    port.warn(new DhtError(code, `${this.#title} ${problem}${reason}`, { cause }))
  }

  /** What `work` returns. If it throws, that is a warning. */
  attempt<T>(code: DhtErrorCode, problem: string, work: () => T): T | undefined {
    try {
      return work()
    } catch (cause) {
      this.warn(code, problem, cause)
      return undefined
    }
  }

  async flush(): Promise<void> {
    await this.#taken
    if (!this.isStopped) this.#relieve()
  }

  /** Resolves once the writes so far have ended, well or not. */
  async written(): Promise<void> {
    await Promise.all(this.#writes)
  }

  stop(): void {
    if (this.isStopped) return
    this.#relieve()
    this.isStopped = true
    this.#timer?.cancel()
    for (const stop of this.#stops) stop()
    this.feed.close()
    this.#noteTaken()
    this.#session.tenants.delete(this)
    this.#setError(undefined)
  }

  get #title(): string {
    return `The document ${JSON.stringify(this.#log.name)}`
  }

  get #version(): number | undefined {
    return this.hasBase ? 1 : this.#bornAt < Infinity ? this.#bornAt : undefined
  }

  get #isDeleted(): boolean {
    const { shelf } = this.feed
    if ((this.#version ?? Infinity) <= shelf.clearedAt) return true
    // A delete takes the oldest first.
    for (const slot of this.#undated)
      if (shelf.isCovered(slot)) this.#undated.delete(slot)
      else return shelf.clearedAt > 0 && !shelf.items.has(slot)
    return false
  }

  #setError(error: DhtError | undefined): void {
    if (error === this.error) return
    this.error = error
    this.#session.replica.changed.emit()
  }

  #write(value: Uint8Array, write: () => Promise<void>, isNeeded: boolean): void {
    this.#writing = value
    const written: Promise<void> = write()
      .catch((error: DhtError) => {
        // All else has been written, or shows in the status already.
        if (error.code !== 'VALUE_TOO_LARGE' && error.code !== 'LIMIT_REACHED') return
        if (isNeeded && !this.isStopped) this.#setError(error)
        else
          this.warn(error.code, isNeeded ? 'has an edit that was not stored' : 'cannot be compacted', error)
      })
      .then(() => void this.#writes.delete(written))
    this.#writes.add(written)
    this.#writing = undefined
  }

  #note({ item, slot, version, undated }: Local, value: Uint8Array, isApplied: boolean): void {
    const id = toHex(item.slot)
    this.#undated[undated ? 'add' : 'delete'](slot)
    if (!undated) this.#bornAt = Math.min(this.#bornAt, version)
    if (!this.#known.has(id))
      this.#known.set(id, {
        id,
        version,
        isApplied,
        small: value.length < SMALL_BYTES ? value.slice() : undefined,
      })
  }

  #noteAdded(held: Local): void {
    // One that is known was made offline, and has been dated.
    if (this.#writing || this.#known.has(toHex(held.item.slot)))
      this.#note(held, this.#writing ?? NO_BYTES, true)
    this.#writing = undefined
    // Somebody is at work, so the line starts anew.
    if (held.item.header.length > 0) this.#dueSince = undefined
  }

  #take(): void {
    const { feed, others } = this
    if (this.#isDeleted) {
      this.#content.deleted()
      return
    }
    if (!feed.shelf.isLoaded || feed.shelf.catchingUp > 0) return
    const signals = feed.signals()
    for (const seat of others.keys()) if (!signals.has(seat)) others.delete(seat)
    for (const [seat, { clock, read }] of signals) {
      const said = others.get(seat)?.clock === clock ? undefined : read()
      if (said)
        others.set(seat, {
          clock,
          ticket: toHex(said.subarray(0, TICKET_BYTES)),
          state: said.slice(TICKET_BYTES),
        })
    }
    const entries = feed.take()
    for (const entry of entries) this.#note(itemsBehind.get(entry) as Local, entry.value, false)
    this.#noteTaken()
    this.#content.take(entries)
    if (entries.length > 0) this.#lookSoon()
  }

  /** The applied entries that are still in the log. */
  #held(): { known: Known; held: Local }[] {
    return [...this.feed.shelf.items.values()].flatMap((held) => {
      const known = this.#known.get(toHex(held.item.slot))
      return known?.isApplied ? { known, held } : []
    })
  }

  #lookSoon(): void {
    if (this.#timer || this.isStopped) return
    this.#timer = this.#session.port.scheduler.after(LOOK_MS + this.#size / MEASURED_BYTES_PER_MS, () => {
      this.#timer = undefined
      // A copy that is behind would repeat a compaction that has been made.
      if (this.feed.shelf.catchingUp > 0 || this.feed.answered === 'asking') this.#lookSoon()
      else this.#look(false)
    })
  }

  /** What was pasted and removed again need not be sent, and must not stand in the way. */
  #relieve(): void {
    const { replica, status, isReadOnly } = this.#session
    const { shelf } = this.feed
    if (isReadOnly || !shelf.isLoaded) return
    let unsent = 0
    for (const held of replica.copy.unsaved.values()) if (held.shelf === shelf.name) unsent += held.bytes
    if (this.error || unsent > (status === 'refused' ? 0 : SLACK_BYTES)) this.#look(true)
  }

  #look(isUrgent: boolean): void {
    const { access, base, isReadOnly, port, replica, status } = this.#session
    if (this.#isDeleted) return
    const { items } = this.feed.shelf
    const all = this.#held()
    const ids = new Set(Array.from(items.values(), ({ item }) => toHex(item.slot)))
    if (all.length > 0) for (const id of this.#known.keys()) if (!ids.has(id)) this.#known.delete(id)
    if (access.end || isReadOnly) return

    // Without room any gain counts, but not that of the bytes round each entry, which each keystroke brings.
    const isRefused = status === 'refused'
    const stored = all.reduce(
      (sum, { held }) => sum + (isRefused ? held.item.box.length : held.bytes - held.item.header.length),
      0,
    )
    const isOvergrown = (): boolean =>
      stored > (isRefused ? this.#size + (isUrgent ? KIB : 4 * KIB) : GROWTH * this.#size + SLACK_BYTES)
    if (this.mayHaveShrunk) this.#size = 0
    this.mayHaveShrunk = false
    const snapshot = this.error || isOvergrown() ? this.#content.snapshot() : undefined
    if (snapshot) this.#size = snapshot.length
    const rewrites = snapshot && snapshot.length <= MAX_LOG_ENTRY_BYTES && (this.error || isOvergrown())

    // A merged entry is of no use without all that it builds on, so nothing outside it may be missing at a holder.
    const small = all.flatMap(({ known }) => (known.small ? known : []))
    const merges =
      small.length >= MERGED_AT &&
      !this.error &&
      (base?.standing ?? 'saved') === 'saved' &&
      all.every(({ known, held }) => known.small || !replica.copy.unsaved.has(held.id))
    if (!rewrites && !merges) {
      this.#dueSince = undefined
      return
    }

    const now = port.scheduler.now()
    const own = toHex(this.#ticket)
    const ahead = [...this.others.values()].filter(
      ({ ticket }) => ticket !== NO_TICKET && ticket < own,
    ).length
    const turnMs = TURN_MS + (rewrites ? this.#size : SMALL_BYTES) / UPLOADED_BYTES_PER_MS
    this.#dueSince ??= now
    if (!isUrgent && !this.error && now < this.#dueSince + Math.min(ahead, MAX_TURNS) * turnMs)
      this.#lookSoon()
    else if (rewrites)
      this.#compact(
        snapshot,
        all.map(({ known }) => known),
        !!this.error,
      )
    else this.#compact(this.#content.merge(small.map((known) => known.small as Uint8Array)), small, false)
  }

  #compact(value: Uint8Array, replaced: Known[], isNeeded: boolean): void {
    this.#write(value, () => this.#log.replace(value, replaced, this.#version), isNeeded)
    if (isNeeded) this.#setError(undefined)
  }
}
