// The asking end of a sync: range-based set reconciliation, after Meyer and Negentropy. Ranges whose fingerprints
// differ are split until they are short enough to list. Questions go out and answers come in; it has no I/O or timer.
import type { Id } from '../addressing/id.ts'
import { PAGE_RECORDS } from '../contract/limits.ts'
import type { Crypto } from '../contract/platform.ts'
import { equalBytes } from '../util/bytes.ts'
import type { DhtRecord } from '../wire/record.ts'
import {
  type Answer,
  FIRST,
  LISTED_MARKS,
  type Listed,
  type Question,
  type Span,
  type Standing,
  type Summed,
} from '../wire/sync.ts'
import {
  type Collection,
  compareMarks,
  type Entry,
  EVERYTHING,
  fingerprintOf,
  type Index,
  NOTHING,
} from './collection.ts'
import { MARK_BYTES, measure, type Page, RANGE_BYTES, split } from './ranges.ts'

/** An honest peer needs far fewer answers that bring nothing: about one for every hundred records that this end has. */
const IDLE_ANSWERS = 32
const RECORDS_PER_IDLE_ANSWER = 16
const MAX_OPEN_RANGES = 16_384

export interface Terms {
  /** Whether to send what the peer lacks. */
  gives: boolean | 'to a replica'
  /** The most records to fetch with one question. With 0 it fetches none. */
  limit?: number | undefined
  span?: Span | undefined
  /** It fetches nothing yet, and only learns whether the peer may have more. */
  defers?: boolean
}

/** The ranges of a question that is being put together. */
class Draft {
  readonly summed: Summed[] = []
  readonly listed: Listed[] = []
  readonly page: Page

  constructor(page: Page) {
    this.page = page
  }

  get isEmpty(): boolean {
    return this.summed.length + this.listed.length === 0
  }

  add(range: Summed | Listed): void {
    this.page.ranges--
    this.page.bytes -= RANGE_BYTES + ('marks' in range ? range.marks.length * MARK_BYTES : 0)
    if ('marks' in range) this.listed.push(range)
    else this.summed.push(range)
  }
}

export class Reconciliation<E extends Entry = Entry, R = DhtRecord> {
  readonly #crypto: Crypto
  readonly #collection: Collection<E, R>
  readonly #terms: Terms
  /** The peer's word on the ranges that are not level yet. The newest is last, and so is dealt with first. */
  readonly #open: Summed[] = []
  /** Where the peer has none of this end's records. */
  readonly #lacked: Span[] = []
  /** If it defers: the peer's fingerprint of each range that is listed to it. */
  readonly #theirs = new WeakMap<Listed, Uint8Array>()
  #patience: number | undefined
  readonly keyId: Id
  /** As the peer last gave it. */
  standing: Standing = 'outside'
  /** The peer did not take what it was given, and so is given no more. */
  wasRefused = false
  /** The peer's answers led nowhere. */
  hasFailed = false
  /** If it defers: the peer was seen with records that this end lacked. */
  mayLack = false

  constructor(crypto: Crypto, keyId: Id, collection: Collection<E, R>, terms: Terms) {
    this.#crypto = crypto
    this.keyId = keyId
    this.#collection = collection
    this.#terms = terms
  }

  get isOver(): boolean {
    return this.hasFailed || (this.#patience !== undefined && this.#open.length === 0 && !this.#isGiving)
  }

  get #isGiving(): boolean {
    const { gives } = this.#terms
    return (
      (gives === true || (gives && this.standing !== 'outside')) &&
      !this.wasRefused &&
      this.#lacked.length > 0
    )
  }

  /** Resolves to nothing if it has nothing to say that fits. The page must have room for a split. */
  async next(page: Page): Promise<Question<R> | undefined> {
    const { limit = PAGE_RECORDS } = this.#terms
    const floor = this.#terms.defers ? FIRST.version : (this.#collection.floor ?? 0)
    const draft = new Draft(page)
    const given = await this.#collection.withIndex(async (index) => {
      if (this.#patience === undefined) await this.#begin(index, draft)
      while (this.#open.length > 0 && page.fitsSplit)
        await this.#narrow(index, this.#open.pop() as Summed, limit > 0 ? floor : Infinity, draft)
      return this.#isGiving ? this.#nextLacked(index, page) : []
    })
    if (draft.isEmpty && given.length === 0) return undefined
    if (draft.isEmpty) page.ranges--
    const records = given.length > 0 ? await this.#collection.read(given) : []
    return { keyId: this.keyId, summed: draft.summed, listed: draft.listed, limit, floor, records }
  }

  /** Resolves to whether the answer brought a record that was new. */
  async absorb(question: Question<R>, answer: Answer<R>): Promise<boolean> {
    const asked = [...question.summed, ...question.listed]
    const marks = question.listed.flatMap((range) => range.marks)
    const outcomes = await Promise.all(answer.records.map((record) => this.#collection.take(record)))
    this.#patience ??= IDLE_ANSWERS
    this.standing = answer.standing
    this.wasRefused ||= answer.hasRefused
    const lacks = new Set(answer.lacks)
    if (this.#terms.defers) this.mayLack ||= this.#showsMore(question.listed, lacks)
    for (const position of lacks) {
      const mark = marks[position]
      if (mark) this.#lacked.push({ from: mark, to: { version: mark.version, id: mark.id + 1n } })
    }
    this.#open.push(...answer.summed.toSorted((a, b) => compareMarks(b.from, a.from)))
    this.hasFailed ||=
      this.#open.length > MAX_OPEN_RANGES ||
      !answer.summed.every((range) => asked.some((span) => isWithin(range, span)))
    return outcomes.includes('stored')
  }

  /** A whole reply has brought nothing new. No peer can keep an exchange going that way. */
  noteIdle({ summed, listed }: Question<R>): void {
    if (summed.length + listed.length > 0) this.#patience = (this.#patience ?? 0) - 1
    this.hasFailed ||= (this.#patience ?? 0) < 0
  }

  /** What the peer was found to lack, and has not been given. */
  lacked(): Promise<E[]> {
    return this.#collection.withIndex(async (index) => {
      const entries: E[] = []
      for (const span of this.#lacked) {
        const { start, count } = await measure(this.#crypto, index, span)
        for (const entry of await index.slice(start, start + count)) entries.push(entry)
      }
      return entries
    })
  }

  /** Most news is newer than all that this end has, so that range is given as empty, and comes in the first answer. */
  async #begin(index: Index<E>, draft: Draft): Promise<void> {
    const span = this.#terms.span ?? EVERYTHING
    const all = await measure(this.#crypto, index, span)
    const marks = await index.slice(all.start, all.start + Math.min(1, all.count))
    const edge = { version: marks[0]?.version ?? 0, id: 0n }
    this.#patience = IDLE_ANSWERS + all.count / RECORDS_PER_IDLE_ANSWER
    if (this.#terms.defers) draft.add(all)
    else if (all.count <= 1) draft.add({ ...span, marks })
    else if (compareMarks(span.from, edge) >= 0) draft.add(all)
    else {
      draft.add({ from: span.from, to: edge, marks: [] })
      draft.add({ ...all, from: edge })
    }
  }

  async #narrow(index: Index<E>, theirs: Summed, floor: number, draft: Draft): Promise<void> {
    const crypto = this.#crypto
    const ours = await measure(crypto, index, theirs)
    const isWanted = theirs.from.version >= floor
    if (equalBytes(ours.fingerprint, theirs.fingerprint)) return
    this.mayLack ||= ours.count === 0
    if (!isWanted && (ours.count === 0 || !this.#terms.gives)) return
    if (equalBytes(theirs.fingerprint, fingerprintOf(crypto, NOTHING, NOTHING))) this.#lacked.push(ours)
    else if (ours.count > LISTED_MARKS) for (const part of await split(crypto, index, ours)) draft.add(part)
    else {
      const listed = { ...ours, marks: await index.slice(ours.start, ours.start + ours.count) }
      this.#theirs.set(listed, theirs.fingerprint)
      draft.add(listed)
    }
  }

  /** The peer has no more in a range if the marks that it does not lack make up its fingerprint. */
  #showsMore(ranges: readonly Listed[], lacks: ReadonlySet<number>): boolean {
    let position = 0
    return ranges.some((range) => {
      const shared = range.marks.filter(() => !lacks.has(position++))
      const total = { count: shared.length, sum: shared.reduce((sum, { id }) => sum + id, 0n) }
      return !equalBytes(fingerprintOf(this.#crypto, NOTHING, total), this.#theirs.get(range) as Uint8Array)
    })
  }

  async #nextLacked(index: Index<E>, page: Page): Promise<E[]> {
    const entries: E[] = []
    this.#lacked.sort((a, b) => compareMarks(b.from, a.from))
    while (this.#lacked.length > 0 && page.records > 0) {
      const span = this.#lacked.pop() as Span
      const { start, count } = await measure(this.#crypto, index, span)
      const some = await index.slice(start, start + Math.min(count, page.records + 1))
      const left = some.find((entry) => !(page.admit(entry) && entries.push(entry)))
      if (left) this.#lacked.push({ from: left, to: span.to })
    }
    return entries
  }
}

function isWithin(inner: Span, outer: Span): boolean {
  return (
    compareMarks(outer.from, inner.from) <= 0 &&
    compareMarks(inner.from, inner.to) < 0 &&
    compareMarks(inner.to, outer.to) <= 0
  )
}
