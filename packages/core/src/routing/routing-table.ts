// §2.2, §2.4, §4.1 and §4.2: the tree of k-buckets.
import { bitAt, compareDistance, distanceShare, flipBit, ID_BITS, type Id, sharedBits } from '../id.ts'
import { SECOND } from '../limits.ts'
import type { Coordinate } from '../links/coordinates.ts'

export const STALE_AFTER_FAILURES = 5
const FIRST_BACKOFF_MS = SECOND
const MAX_BACKOFF_EXPONENT = 12

export interface Contact {
  readonly id: Id
  coordinate: Coordinate
  seenAt: number
  /** Unanswered requests in a row. Only contacts with none are named to others or counted as replicas. */
  failures: number
  /** It is sent nothing before this time. */
  lockedUntil: number
}

export interface Bucket {
  /** Any id in the bucket's range, which is all ids that share `depth` bits with it. */
  readonly prefix: Id
  readonly depth: number
  /** Least recently seen first, as are the replacements. */
  contacts: Contact[]
  replacements: Contact[]
  lookedUpAt: number
  halves: [Bucket, Bucket] | undefined
}

export function isStale(contact: Contact): boolean {
  return contact.failures >= STALE_AFTER_FAILURES
}

export class RoutingTable {
  readonly #self: Id
  readonly #k: number
  readonly #b: number
  readonly #now: () => number
  readonly #root: Bucket
  readonly #byId = new Map<Id, Contact>()
  #neighbours: readonly Contact[] | undefined
  #depth = 0
  /** Called when the neighbourhood may have gained or lost a member. */
  onNeighbourChange: () => void = () => {}

  constructor(self: Id, k: number, b: number, now: () => number) {
    this.#self = self
    this.#k = k
    this.#b = b
    this.#now = now
    this.#root = {
      prefix: self,
      depth: 0,
      contacts: [],
      replacements: [],
      lookedUpAt: now(),
      halves: undefined,
    }
  }

  get size(): number {
    return this.buckets().reduce((sum, bucket) => sum + bucket.contacts.length, 0)
  }

  /** Finds contacts and replacements. */
  get(id: Id): Contact | undefined {
    return this.#byId.get(id)
  }

  /** Records that a node answered for itself. Hearsay never comes here. */
  seen(id: Id, coordinate: Coordinate): void {
    if (id === this.#self) return
    const known = this.#byId.get(id)
    const contact = known ?? { id, coordinate, seenAt: 0, failures: 0, lockedUntil: 0 }
    const isNews = !known || known.failures > 0
    contact.coordinate = coordinate
    contact.seenAt = this.#now()
    contact.failures = contact.lockedUntil = 0
    const bucket = this.#bucketFor(id)
    if (known && removeFrom(bucket.contacts, contact)) {
      bucket.contacts.push(contact)
      if (isNews) this.#changed(id)
      return
    }
    if (known) removeFrom(bucket.replacements, contact)
    else this.#byId.set(id, contact)
    this.#insert(bucket, contact)
    if (isNews) this.#changed(id)
  }

  failed(id: Id, count = 1): void {
    const contact = this.#byId.get(id)
    if (!contact) return
    const bucket = this.#bucketFor(id)
    const wasResponsive = contact.failures === 0
    contact.failures += count
    contact.lockedUntil =
      this.#now() + FIRST_BACKOFF_MS * 2 ** Math.min(contact.failures, MAX_BACKOFF_EXPONENT)
    // §4.1: with no replacement a stale contact is only flagged, so an outage of ours empties nothing.
    const replaceable = isStale(contact) && bucket.replacements.length > 0
    if (replaceable || bucket.replacements.includes(contact)) this.remove(id)
    else if (wasResponsive) this.#changed(id)
  }

  /** For a node that said itself that it no longer serves. */
  remove(id: Id): void {
    const contact = this.#byId.get(id)
    if (!contact) return
    this.#byId.delete(id)
    const bucket = this.#bucketFor(id)
    const successor = removeFrom(bucket.contacts, contact) && bucket.replacements.pop()
    if (successor) bucket.contacts = byLastSeen([...bucket.contacts, successor])
    else removeFrom(bucket.replacements, contact)
    this.#changed(id)
  }

  /** The `count` responsive contacts closest to `target`, closest first. */
  closest(target: Id, count: number, except?: Id): Contact[] {
    const found: Contact[] = []
    const visit = (bucket: Bucket): void => {
      if (found.length >= count) return
      if (bucket.halves) {
        const near = bitAt(target, bucket.depth)
        visit(bucket.halves[near] as Bucket)
        visit(bucket.halves[1 - near] as Bucket)
        return
      }
      const start = found.length
      for (const contact of this.responsive(bucket)) {
        if (contact.id === except) continue
        // An insertion sort: buckets are small, and already in order among themselves.
        let index = found.length
        for (
          ;
          index > start && compareDistance(target, contact.id, (found[index - 1] as Contact).id) < 0;
          index--
        ) {
          found[index] = found[index - 1] as Contact
        }
        found[index] = contact
      }
    }
    visit(this.#root)
    if (found.length > count) found.length = count
    return found
  }

  /** How many responsive contacts are closer to `target` than this node is, counted up to `limit`. */
  rank(target: Id, limit: number): number {
    let closer = 0
    const visit = (bucket: Bucket, wholly: boolean): void => {
      if (closer >= limit) return
      if (!bucket.halves) {
        for (const { id } of this.responsive(bucket)) {
          if (wholly || compareDistance(target, id, this.#self) < 0) closer++
        }
        return
      }
      const own = bitAt(this.#self, bucket.depth)
      if (wholly || bitAt(target, bucket.depth) !== own) visit(bucket.halves[1 - own] as Bucket, true)
      visit(bucket.halves[own] as Bucket, wholly)
    }
    visit(this.#root, false)
    return Math.min(closer, limit)
  }

  /** Whether this node is one of the `count` closest to `key`, as far as it can tell. */
  isAmongClosest(key: Id, count = this.#k): boolean {
    return this.couldBeReplica(this.#self, key) && this.rank(key, count) < count
  }

  /** A bucket's responsive contacts, with replacements standing in for the others. */
  responsive(bucket: Bucket): readonly Contact[] {
    if (bucket.contacts.every(isResponsive)) return bucket.contacts
    const usable = bucket.contacts.filter(isResponsive)
    return usable.concat(bucket.replacements.slice(usable.length - bucket.contacts.length))
  }

  /** The responsive contacts in the smallest subtree round this node that has k of them, closest first. */
  get neighbours(): readonly Contact[] {
    if (!this.#neighbours) {
      const nearest = this.closest(this.#self, 6 * this.#k)
      const kth = nearest[this.#k - 1]
      this.#depth = kth ? sharedBits(this.#self, kth.id) : 0
      this.#neighbours = nearest.filter(({ id }) => sharedBits(this.#self, id) >= this.#depth)
    }
    return this.#neighbours
  }

  /** The number of bits that all neighbours share with this node. */
  get neighbourhoodDepth(): number {
    return this.neighbours.length > 0 ? this.#depth : 0
  }

  /**
   * Whether `id` could be among the k closest to `key`, going by how densely nodes lie round this one.
   * It keeps a far-off forwarder from passing for a replica.
   */
  couldBeReplica(id: Id, key: Id): boolean {
    // Small values of k would give too noisy an estimate, so it rests on all neighbours.
    const { neighbours } = this
    const farthest = neighbours[neighbours.length - 1]
    if (!farthest || neighbours.length < this.#k) return true
    const spacing = distanceShare(this.#self, farthest.id) / neighbours.length
    return distanceShare(id, key) <= spacing * (this.#k + 3 * Math.sqrt(this.#k))
  }

  /** In id order. */
  buckets(bucket = this.#root): Bucket[] {
    return bucket.halves ? bucket.halves.flatMap((half) => this.buckets(half)) : [bucket]
  }

  lookedUp(target: Id): void {
    this.#bucketFor(target).lookedUpAt = this.#now()
  }

  #bucketFor(id: Id): Bucket {
    let bucket = this.#root
    while (bucket.halves) bucket = bucket.halves[bitAt(id, bucket.depth)] as Bucket
    return bucket
  }

  #insert(bucket: Bucket, contact: Contact): void {
    const stale = bucket.contacts.length >= this.#k && bucket.contacts.find(isStale)
    if (stale) {
      removeFrom(bucket.contacts, stale)
      this.#byId.delete(stale.id)
    }
    if (bucket.contacts.length < this.#k) {
      bucket.contacts.push(contact)
    } else if (this.#maySplit(bucket)) {
      this.#split(bucket)
      this.#insert(this.#bucketFor(contact.id), contact)
    } else if (bucket.replacements.push(contact) > this.#k) {
      // §2.2: a live contact is never evicted, so a flood of new ids churns only the replacements.
      this.#byId.delete((bucket.replacements.shift() as Contact).id)
    }
  }

  #maySplit({ prefix, depth }: Bucket): boolean {
    const shared = sharedBits(this.#self, prefix)
    if (depth >= ID_BITS) return false
    if (shared >= depth || depth % this.#b !== 0) return true
    // §2.4: the whole neighbourhood is kept. Its size is capped, or invented ids could grow it for ever.
    return shared >= this.neighbourhoodDepth && this.neighbours.length < 5 * this.#k
  }

  #split(bucket: Bucket): void {
    const { depth, lookedUpAt } = bucket
    const half = (bit: number): Bucket => {
      const belongs = ({ id }: Contact): boolean => bitAt(id, depth) === bit
      const contacts = bucket.contacts.filter(belongs)
      const replacements = bucket.replacements.filter(belongs)
      while (contacts.length < this.#k && replacements.length > 0)
        contacts.push(replacements.pop() as Contact)
      const prefix = bitAt(bucket.prefix, depth) === bit ? bucket.prefix : flipBit(bucket.prefix, depth)
      return {
        prefix,
        depth: depth + 1,
        contacts: byLastSeen(contacts),
        replacements,
        lookedUpAt,
        halves: undefined,
      }
    }
    bucket.halves = [half(0), half(1)]
    bucket.contacts = []
    bucket.replacements = []
    this.#changed(bucket.prefix)
  }

  #changed(id: Id): void {
    if (this.#neighbours && sharedBits(this.#self, id) < this.#depth) return
    this.#neighbours = undefined
    this.onNeighbourChange()
  }
}

function isResponsive(contact: Contact): boolean {
  return contact.failures === 0
}

function byLastSeen(contacts: Contact[]): Contact[] {
  return contacts.sort((a, b) => a.seenAt - b.seenAt)
}

function removeFrom(contacts: Contact[], contact: Contact): boolean {
  const index = contacts.indexOf(contact)
  if (index >= 0) contacts.splice(index, 1)
  return index >= 0
}
