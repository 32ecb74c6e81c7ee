// §2.3: the node lookup. It decides whom to ask and when it is done; its owner does the asking.
import { compareDistance, type Id, sharedBits } from '../addressing/id.ts'

export interface Candidate {
  readonly id: Id
  /** The way to the node that named it. */
  namedAt: readonly Id[] | undefined
  /** The way that its answer came. */
  answeredBy?: readonly Id[]
  readonly rttMs: number
  readonly isRevived?: boolean
  /**
   * `slow` has given up its place among the α. `silent` is also left out of the k closest, until and
   * unless it answers. `failed` will not answer.
   */
  state: 'new' | 'asked' | 'slow' | 'silent' | 'failed' | 'answered'
}

/** What would satisfy a lookup's owner before the end. */
export interface Need {
  /** The worth of the answers that it lacks. */
  lacking: number
  /** Given where answers are not all worth 1. */
  worths?: ReadonlyMap<Id, number>
}

export interface LookupOptions {
  target: Id
  k: number
  alpha: number
  /** The node that looks. Its own answer shows nothing of the network. */
  self?: Id
  /** Whether a node beyond the k closest is sought too, after those that are closer. */
  alsoSeeks?: ((id: Id, closer: readonly Candidate[]) => boolean) | undefined
  /** Whether its owner has enough, which ends it. That may change between answers. */
  isMet?: (() => boolean) | undefined
  need?: (() => Need) | undefined
  /** Whether a node that has fallen silent is still waited for, while fewer than k have answered. */
  awaits?: ((id: Id) => boolean) | undefined
  /** Runs once, when it seeks more nodes than it knows. */
  onShort?(): void
  ask(candidate: Candidate): void
  onFinish(isExhaustive: boolean): void
}

function mayAnswer({ state }: Candidate): boolean {
  return state !== 'silent' && state !== 'failed'
}

export class Lookup {
  readonly #options: LookupOptions
  /** Closest first. */
  readonly #candidates: Candidate[] = []
  readonly #byId = new Map<Id, Candidate>()
  #started = false
  #finished = false
  #wide = false
  #wasShort = false
  #wasCutOff = false
  #holds = 0
  #closerSeen = false
  #answersWithoutProgress = 0

  constructor(options: LookupOptions) {
    this.#options = options
  }

  get(id: Id): Candidate | undefined {
    return this.#byId.get(id)
  }

  add(id: Id, rttMs: number, namedAt?: readonly Id[]): Candidate {
    const known = this.#byId.get(id)
    if (known) return known
    const candidate: Candidate = { id, namedAt, rttMs, state: 'new' }
    const candidates = this.#candidates
    let index = candidates.length
    for (
      ;
      index > 0 && compareDistance(this.#options.target, id, (candidates[index - 1] as Candidate).id) < 0;
      index--
    ) {
      candidates[index] = candidates[index - 1] as Candidate
    }
    candidates[index] = candidate
    this.#byId.set(id, candidate)
    if (index === 0) this.#closerSeen = true
    return candidate
  }

  /** Call it after adding the contacts that an answer named. An answer is final, however late. */
  update(candidate: Candidate, state: Candidate['state']): void {
    if (candidate.state === 'answered') return
    candidate.state = state
    if (state === 'answered') {
      this.#answersWithoutProgress = this.#closerSeen ? 0 : this.#answersWithoutProgress + 1
      this.#closerSeen = false
    }
    this.advance()
  }

  /** Until now it only gathered what it was told. `wide` asks all of the k closest at once. */
  start(wide = false): void {
    if (!this.#started) this.#closerSeen = false
    this.#started = true
    this.#wide ||= wide
    this.advance()
  }

  stop(): void {
    this.#finished = true
  }

  /** Holds back the request to those not yet asked, as their answers may come unasked. Returns what ends the wait. */
  expect(ids: readonly Id[]): () => void {
    const waiting = ids.flatMap((id) => this.#byId.get(id) ?? []).filter(({ state }) => state === 'new')
    for (const candidate of waiting) candidate.state = 'slow'
    return () => {
      for (const candidate of waiting) if (candidate.state === 'slow') candidate.state = 'new'
      this.advance()
    }
  }

  /** Keeps it from finishing, since more nodes may be named. Returns what ends the wait. */
  hold(): () => void {
    this.#holds++
    return () => {
      this.#holds--
      this.advance()
    }
  }

  get asked(): Id[] {
    return this.#candidates.filter(({ state }) => state !== 'new').map(({ id }) => id)
  }

  get allAnswered(): boolean {
    return this.#candidates.every(({ state }) => state === 'new' || state === 'answered')
  }

  /** Those that it seeks, of all that have answered or still may. */
  closest(): Candidate[] {
    const { k, alsoSeeks } = this.#options
    const closest: Candidate[] = []
    for (const candidate of this.#candidates) {
      if (!mayAnswer(candidate)) continue
      if (closest.length >= k && !alsoSeeks?.(candidate.id, closest)) break
      closest.push(candidate)
    }
    return closest
  }

  advance(): void {
    if (this.#finished) return
    const { ask, isMet, onFinish } = this.#options
    const closest = this.closest()
    if (this.#started && !this.#wasShort && closest.at(-1) === this.#candidates.findLast(mayAnswer)) {
      this.#wasShort = true
      this.#options.onShort?.()
      this.advance()
      return
    }
    if (isMet?.()) {
      this.#finished = true
      onFinish(false)
      return
    }
    if (closest.every(({ state }) => state === 'answered')) {
      if ((!this.#started && closest.length === 0) || this.#holds > 0 || this.#isTooEarly()) return
      if (this.#revivesLost(closest)) return void this.advance()
      this.#finished = true
      onFinish(true)
      return
    }
    if (!this.#started) return
    const chosen = this.#choose(closest.filter(({ state }) => state === 'new'))
    for (const candidate of chosen) candidate.state = 'asked'
    for (const candidate of chosen) ask(candidate)
  }

  /**
   * Nodes seldom fail in the order of their ids. It is likelier that the way to them is bad, so once they are asked
   * anew by the ways that worked. Whatever becomes of the first requests is then of no interest.
   */
  #revivesLost(closest: readonly Candidate[]): boolean {
    if (this.#wasCutOff) return false
    const { k, alpha } = this.#options
    const end = this.#candidates.indexOf(closest[alpha - 1] as Candidate)
    const lost = this.#candidates.slice(0, Math.max(0, end)).filter((candidate) => !mayAnswer(candidate))
    if (lost.length < Math.max(k / 2, alpha)) return false
    this.#wasCutOff = true
    const ways = closest.slice(0, 2 * alpha)
    for (const [index, old] of lost.slice(0, k).entries()) {
      const namedAt = ways[index % ways.length]?.answeredBy
      const revived: Candidate = { id: old.id, rttMs: old.rttMs, namedAt, state: 'new', isRevived: true }
      this.#candidates[this.#candidates.indexOf(old)] = revived
      this.#byId.set(old.id, revived)
    }
    return true
  }

  #choose(unasked: Candidate[]): Candidate[] {
    const { target, alpha, need } = this.#options
    if (unasked.length === 0) return []
    const { lacking, worths }: Need = need?.() ?? { lacking: 0 }
    // A whole round that brought nothing closer widens the lookup from α to k.
    if (!worths && (this.#wide || (lacking <= 0 && this.#answersWithoutProgress >= alpha))) return unasked
    const worthOf = ({ id }: Candidate): number => worths?.get(id) ?? 1
    // Each that has fallen silent makes room for one more, so that a long run of them costs only a few rounds.
    let room = Math.max(alpha, lacking) + this.#count('silent')
    for (const candidate of this.#candidates) if (candidate.state === 'asked') room -= worthOf(candidate)
    // Footnote 1: of contacts that are equally far in the tree, the one with the shortest round trip.
    unasked.sort(
      (a, b) =>
        worthOf(b) - worthOf(a) || sharedBits(target, b.id) - sharedBits(target, a.id) || a.rttMs - b.rttMs,
    )
    return unasked.filter((candidate) => {
      const fits = room > 0
      room -= worthOf(candidate)
      return fits
    })
  }

  /** When few have answered and most are late, the fault is likely ours, and it is too early to conclude anything. */
  #isTooEarly(): boolean {
    const { k, self, awaits } = this.#options
    const answered = this.#count('answered')
    const silent = this.#candidates.filter(({ state }) => state === 'silent')
    const isOnlySelf = answered === 1 && this.#byId.get(self ?? '')?.state === 'answered'
    if ((isOnlySelf ? 0 : answered) < Math.min(k, silent.length)) return true
    return answered < k && silent.some(({ id }) => awaits?.(id))
  }

  #count(wanted: Candidate['state']): number {
    return this.#candidates.reduce((count, { state }) => count + Number(state === wanted), 0)
  }
}
