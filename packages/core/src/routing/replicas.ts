// The one rule of who holds a key's records: the k closest nodes, and all others within the distance at which the
// k-th usually lies. Ids chosen beside a key can so join its replicas, but not push the honest ones out.
import { distanceShare, type Id, idToHex } from '../addressing/id.ts'
import { DhtError } from '../contract/errors.ts'
import { MAX_REPLICAS, MINUTE, SECOND } from '../contract/limits.ts'
import { RecentMap } from '../util/recent-map.ts'
import { namedCount, PING, PLAIN_PING } from '../wire/messages.ts'
import { type Asker, ask } from './ask.ts'
import { excess, SURPRISING, surprise, worths } from './crowds.ts'
import type { Need } from './lookup.ts'
import { type Contact, couldBeAmongClosest } from './routing-table.ts'
import type { SizeEstimate } from './size-estimate.ts'

/** The radius takes in so many deviations, each √k, less than k: the k closest are added to it, and every copy costs. */
const RADIUS_DEVIATIONS = 0.45
/** An excess of so many deviations makes a crowd. Chance gives it to one key in a hundred. */
const CROWD_DEVIATIONS = 2.7
/** Such an excess makes a reader careful. Chance gives it to one key in twenty. */
const DOUBT_DEVIATIONS = 1.8
const WARN_EVERY_MS = 10 * MINUTE
/** A network that grows looks crowded by any older estimate. */
const FRESH_SURVEY_MS = 5 * SECOND
const PINGS_PER_NEEDED = 1.25

type Nodes = readonly { readonly id: Id }[]

/** What a read has heard so far. */
export interface Testimony {
  /** The replicas whose word counts. */
  witnesses: Nodes
  /** How many said that there is nothing. */
  denials: number
  /** Whether a record was found, or only agreement is sought. Without one, no number of witnesses ends a read. */
  isFound: boolean
}

/** How many replicas a read compares. */
export function readQuorum(k: number): number {
  return Math.min(3, Math.floor(k / 2) + 1)
}

export class Replicas {
  readonly #node: Asker
  readonly #size: SizeEstimate
  readonly #checkedAt = new RecentMap<Id, number>(64)
  readonly #found = new RecentMap<Id, readonly Id[]>(64)

  constructor(node: Asker, size: SizeEstimate) {
    this.#node = node
    this.#size = size
  }

  /** Whether `id` is a replica if `rank` others are closer to the key. */
  includes(keyId: Id, id: Id, rank: number, radius = this.radius): boolean {
    return rank < this.#node.local.config.k || (rank < MAX_REPLICAS && distanceShare(id, keyId) <= radius)
  }

  /** Whether this node is a replica, as far as it can tell, and within the inner `count` of the k places. */
  includeSelf(keyId: Id, count = this.#node.local.config.k): boolean {
    const { local, table } = this.#node
    return (
      distanceShare(local.id, keyId) * local.config.k <= this.radius * count ||
      table.isAmongClosest(keyId, count)
    )
  }

  /** The other replicas of a key that this node is one of, closest first. */
  others(keyId: Id): Contact[] {
    const { local, table } = this.#node
    const { k } = local.config
    const closest = table.closest(keyId, k)
    const goesOn = closest.length === k && this.includes(keyId, (closest.at(-1) as Contact).id, k)
    const known = goesOn ? table.closest(keyId, MAX_REPLICAS) : closest
    return known.filter(({ id }, index) => this.includes(keyId, id, index + 1))
  }

  /** Keeps a far-off forwarder from passing for a replica. */
  couldInclude(keyId: Id, id: Id): boolean {
    const { local, table } = this.#node
    // After losses the neighbours show the wider spacing first.
    return couldBeAmongClosest(id, keyId, local.config.k, Math.max(table.spacing, this.#size.spacing))
  }

  areCrowd(keyId: Id, nodes: Nodes): boolean {
    return this.#deviations(keyId, nodes) > CROWD_DEVIATIONS
  }

  /**
   * Whom to name to a node that asks about `target`: the closest. Those of a crowd would name only the crowd, so
   * there half are drawn from all over the radius.
   */
  named(target: Id, asker: Id): Contact[] {
    const { local, table } = this.#node
    const count = namedCount(local.config.k)
    const closest = table.closest(target, count, asker)
    const last = closest[count - 1]
    if (!last || !this.includes(target, last.id, count)) return closest
    const all = this.others(target).filter(({ id }) => id !== asker)
    if (!this.areCrowd(target, all)) return closest
    const outer = local.shuffled(all.slice(count >> 1))
    const partOf = ({ id }: Contact): number =>
      Math.floor((distanceShare(id, target) * (count >> 1)) / this.radius)
    const onePerPart = new Map(outer.map((contact) => [partOf(contact), contact])).values()
    return [...new Set([...all.slice(0, count >> 1), ...onePerPart, ...outer])].slice(0, count)
  }

  /**
   * Two contacts to ask who the replicas are, in random order. The nearest know best, but a crowd that has answered
   * before is among them, so one is from beyond the replicas.
   */
  informants(keyId: Id): Contact[] {
    const { local, table } = this.#node
    const { alpha, k } = local.config
    const draw = (contacts: Contact[]): Contact[] => local.shuffled(contacts.slice(0, alpha)).slice(0, 1)
    const closest = table.closest(keyId, 2 * k)
    const near = draw(closest)
    const beyond = draw(closest.filter(({ id }) => id !== near[0]?.id && !this.couldInclude(keyId, id)))
    return local.shuffled([...near, ...beyond])
  }

  /** Those that the last search found, if they were more than usual. Once seen, a crowd cannot hide the others again. */
  lastFound(keyId: Id): readonly Id[] {
    return this.#found.get(keyId) ?? []
  }

  /** Returns whom a search for the replicas should ask, beside its contacts. */
  beginSearch(keyId: Id): readonly Id[] {
    void this.#size.glance()
    return this.lastFound(keyId)
  }

  /** Whether a search asks `id` after those that are closer. While it knows few but a crowd, it asks further out. */
  isSought(keyId: Id, id: Id, closer: Nodes): boolean {
    if (this.includes(keyId, id, closer.length)) return true
    return closer.length < MAX_REPLICAS && this.#credible(keyId, closer) < this.#node.local.config.k / 2
  }

  /**
   * An answer that has `named` some nodes cannot be judged without the network's size. Returns what to wait for if
   * this node has no estimate yet, which gets `withinMs`, or if the key looks crowded by one that may be wrong.
   */
  measure(keyId: Id, known: Nodes, named: Nodes, withinMs: number): Promise<void> | undefined {
    const { scheduler, config } = this.#node.local
    const confirm = (): Promise<void> | undefined =>
      named.length > config.k / 2 && this.areCrowd(keyId, known) ? this.#size.confirm() : undefined
    const glance = this.#size.glance()
    return glance ? scheduler.atMost(withinMs, glance).then(confirm) : confirm()
  }

  endSearch(keyId: Id, found: Nodes): void {
    if (this.#deviations(keyId, found) > 1) {
      this.#found.set(
        keyId,
        found.map(({ id }) => id),
      )
      this.warnOfCrowd(keyId, found)
    } else this.#found.delete(keyId)
  }

  /** What a read still lacks. `known` are the replicas as its search sees them, closest first. */
  readNeed(keyId: Id, known: Nodes, { witnesses, denials, isFound }: Testimony): Need {
    const quorum = readQuorum(this.#node.local.config.k)
    if (this.#deviations(keyId, known) > DOUBT_DEVIATIONS) {
      // In a crowd a witness counts by the chance that it is honest, and it takes twice the usual number.
      const each = worths(this.#places(keyId, known))
      const byId = new Map(known.map(({ id }, index) => [id, each[index] ?? 1]))
      return {
        lacking: witnesses.reduce((left, { id }) => left - (byId.get(id) ?? 0), 2 * quorum),
        worths: byId,
      }
    }
    // Where some deny a record that exists, others may well serve an old one.
    return {
      lacking: isFound ? quorum + 2 * Math.min(denials, quorum) - this.#credible(keyId, witnesses) : 0,
    }
  }

  /** Whether a write is with a majority of k. Further replicas must have it on top of that, and no crowd makes one by itself. */
  holdMajority(keyId: Id, known: Nodes, stored: ReadonlySet<Id>): boolean {
    const { local } = this.#node
    const half = Math.min(known.length, local.config.k) / 2
    if (stored.size === 0 || known.length - stored.size - 1 >= half) return false
    const holders = known.filter(
      ({ id }) => id === local.id || (stored.has(id) && this.couldInclude(keyId, id)),
    )
    return known.length - holders.length < half && this.#credible(keyId, holders) > half
  }

  /** For a write that has asked everyone: whether only nodes that have chosen their ids have it. */
  async areCrowdAlone(keyId: Id, stored: ReadonlySet<Id>): Promise<boolean> {
    const holders = Array.from(stored, (id) => ({ id }))
    const quorum = readQuorum(this.#node.local.config.k)
    return this.#credible(keyId, holders) < quorum && this.#haveChosenIds(keyId, holders)
  }

  /** The nodes must be given closest first. */
  warnOfCrowd(keyId: Id, nodes: Nodes): void {
    const { local } = this.#node
    const now = local.scheduler.now()
    const isDue = now - (this.#checkedAt.get(keyId) ?? -WARN_EVERY_MS) >= WARN_EVERY_MS
    if (!isDue || !this.#areSurprising(keyId, nodes)) return
    this.#checkedAt.set(keyId, now)
    local.scheduler.run(async () => {
      if (!(await this.#haveChosenIds(keyId, nodes))) return
      if (!(await this.#areReal(keyId, nodes))) return
      const crowd = `About ${excess(this.#places(keyId, nodes))} nodes have chosen ids beside the key ${idToHex(keyId)}`
      local.warn(new DhtError('KEY_CROWDED', `${crowd}. Calls there ask more nodes, and may be slower.`))
    })
  }

  /** How many of these nodes count for themselves. However many are packed beside the key count as one. */
  #credible(keyId: Id, nodes: Nodes): number {
    return nodes.length - excess(this.#places(keyId, nodes))
  }

  /** How far these nodes outnumber what is usual, in deviations of √k. */
  #deviations(keyId: Id, nodes: Nodes): number {
    return excess(this.#places(keyId, nodes)) / Math.sqrt(this.#node.local.config.k)
  }

  /** Whether chance cannot have put these nodes so close to the key, by a fresh estimate of the network's size. */
  async #haveChosenIds(keyId: Id, nodes: Nodes): Promise<boolean> {
    if (!this.#areSurprising(keyId, nodes)) return false
    await this.#size.survey(FRESH_SURVEY_MS)
    return this.#areSurprising(keyId, nodes)
  }

  #areSurprising(keyId: Id, nodes: Nodes): boolean {
    return surprise(this.#places(keyId, nodes)) > SURPRISING
  }

  /** Nodes that were only named may be invented, or long gone. It pings the fewest that make a crowd, and some to spare. */
  async #areReal(keyId: Id, nodes: Nodes): Promise<boolean> {
    const others = nodes.filter(({ id }) => id !== this.#node.local.id)
    const fewest = 1 + others.findIndex((_, index) => this.#areSurprising(keyId, others.slice(0, index + 1)))
    const pinged = others.slice(0, Math.ceil(fewest * PINGS_PER_NEEDED))
    const replies = await Promise.all(pinged.map(({ id }) => ask(this.#node, id, PING, PLAIN_PING)))
    const answering = pinged.filter((_, index) => replies[index])
    return this.#areSurprising(keyId, answering)
  }

  /** As a share of the id space. */
  get radius(): number {
    const { k } = this.#node.local.config
    return (k - RADIUS_DEVIATIONS * Math.sqrt(k)) * this.#size.spacing
  }

  #places(keyId: Id, nodes: Nodes): number[] {
    const { spacing } = this.#size
    return spacing === 0
      ? []
      : nodes.map(({ id }) => distanceShare(id, keyId) / spacing).sort((a, b) => a - b)
  }
}
