// Keeps one page in step with the network. Its replicas push each change, and a periodic comparison renews the
// subscriptions, fetches what was missed, and finds what the network has lost.
import { DhtError } from '@kadweb/core'
import {
  ask,
  BACKGROUND,
  COMPARE,
  compareContent,
  type DhtNode,
  digestOf,
  FIND_VALUE,
  findClosest,
  ID_BYTES,
  type Id,
  type KeyedRecord,
  MAX_ENTRIES_PER_KEY,
  MINUTE,
  markOf,
  RecentMap,
  type Renewal,
  readConclusively,
  SECOND,
  type Subscriber,
  shortMarkOf,
  UNWATCH,
  verifyUnlessStored,
  withKeyId,
} from '@kadweb/core/toolkit'
import type { Copy, Held, Page } from './copy.ts'
import type { Uploads } from './uploads.ts'

const RENEW_MS = 25 * SECOND
/** A keeper may have what full replicas have refused. */
const ASK_KEEPERS_MS = 5 * MINUTE
/** No single node decides what a page has, unless it is the only one that has any of it. */
const WITNESSES = 2

interface Holder {
  id: Id
  route?: readonly Id[] | undefined
  digest: Id | undefined
}

export interface Outcome {
  /** The request that it answers: see `PageOwner.round`. */
  round: number
  /** Some node holds the page, and the network lacks nothing that this device has of it. */
  isWhole: boolean
}

export interface PageOwner {
  readonly copy: Copy
  readonly uploads: Uploads
  /** Rises whenever someone waits for a comparison that begins from then on. */
  readonly round: number
  progressed(): void
  compared(page: Page, isFound: boolean): Promise<void>
}

export class PageSync implements Subscriber {
  readonly #node: DhtNode
  readonly #owner: PageOwner
  readonly #page: Page
  readonly #renewal: Renewal
  /** Digests of what others held, of which this page has everything. */
  readonly #fetched = new RecentMap<Id, true>(8)
  #askedKeepersAt = 0
  #isStopped = false
  readonly keyId: Id
  readonly token: Id
  readonly routes = new RecentMap<Id, readonly Id[]>(32)
  outcome: Outcome = { round: -1, isWhole: false }

  constructor(node: DhtNode, owner: PageOwner, page: Page) {
    this.#node = node
    this.#owner = owner
    this.#page = page
    this.keyId = page.keyId
    this.token = node.local.randomId()
    this.#renewal = node.renewals.add(() =>
      this.#compareAll().catch((error) => {
        if (!(error instanceof DhtError)) node.local.scheduler.onError(error)
        throw error
      }),
    )
    node.watches.subscribers.set(this.token, this)
    this.refresh()
  }

  refresh(delayMs = 0): void {
    this.#renewal.within(delayMs)
  }

  isNews(keyed: KeyedRecord): boolean {
    return this.#page.isNews(keyed)
  }

  offer(keyed: KeyedRecord): void {
    this.#node.local.scheduler.run(() => this.#owner.copy.receive(keyed))
  }

  stop(): void {
    const { rpc, watches } = this.#node
    this.#isStopped = true
    this.#renewal.cancel()
    watches.subscribers.delete(this.token)
    for (const route of this.routes.values()) rpc.notify(route, UNWATCH, this.token, { keyId: this.keyId })
    this.routes.clear()
  }

  #digest(records: Iterable<KeyedRecord> = this.#page.records.values()): Id {
    return digestOf(
      this.#node.local,
      Array.from(records, ({ record }) => markOf(record)),
    )
  }

  async #compareAll(): Promise<number> {
    const { local, store } = this.#node
    const owner = this.#owner
    const { copy, uploads } = owner
    const page = this.#page
    // Or a page that has just been made would be searched for in vain.
    await uploads.freshOne(page.records.get(copy.coverSlot))
    const { round } = owner
    const missing = new Set([...page.records.values()].filter((held) => !uploads.freshOne(held)))
    const replicas = await this.#survey()
    const own = store.entries(this.keyId)
    await Promise.all(own.map((keyed) => copy.receive(keyed)))
    const isAlone = replicas.length === 0
    if (isAlone) this.#strike(missing, own)
    let holders = await this.#reconcile(replicas, missing, WITNESSES)
    const now = local.scheduler.now()
    if (round > this.outcome.round || missing.size > 0 || now - this.#askedKeepersAt > ASK_KEEPERS_MS) {
      holders += await this.#reconcile(await this.#keepersBesides(replicas), missing, 1)
      this.#askedKeepersAt = now
    }
    if (this.#isStopped) return RENEW_MS
    const isFound = holders > 0 || (isAlone && own.length > 0)
    // What lies on an overrun page is moved, not put back. Small ones go first, as a delete may make room.
    const lost = [...missing].filter(({ slot }) => !page.isOverrun || (!isFound && slot === copy.coverSlot))
    for (const held of lost.sort((a, b) => a.record.value.length - b.record.value.length))
      uploads.add(held, false)
    await owner.compared(page, isFound)
    this.outcome = { round, isWhole: isFound && lost.length === 0 }
    owner.progressed()
    return local.jitter(RENEW_MS)
  }

  /** Subscribes at the replicas, and learns the digest of what each has. */
  async #survey(): Promise<Holder[]> {
    const node = this.#node
    const { keyId, token } = this
    const watch = { token, known: [this.#digest()] }
    const replicas = new Map<Id, Holder>()
    const note = (id: Id, route: readonly Id[]): void => {
      this.routes.set(id, route)
      if (this.#isStopped) this.stop()
    }
    const newest = await readConclusively(node, BACKGROUND, {
      keyId,
      scope: 'newest',
      watch,
      isRepeat: true,
      onReply: ({ from, route }) => note(from, route),
      onReplica: ({ from, route, sender, content: { digest } }) =>
        sender.serving && replicas.set(from, { id: from, route, digest }),
    })
    await Promise.all(newest.map((keyed) => this.#owner.copy.receive(keyed)))
    const empty = this.#digest([])
    if (replicas.size >= WITNESSES && [...replicas.values()].every(({ digest }) => digest !== empty))
      return [...replicas.values()]
    // A node with nothing may be new, full or too old to hold a space, so only all of the closest can tell.
    const { closest } = await findClosest(node, BACKGROUND, keyId, { count: 'replicas' })
    const request = { keyId, scope: 'newest', after: '\xff'.repeat(ID_BYTES), watch } as const
    const askOne = async (id: Id): Promise<void> => {
      const reply = await ask(node, id, FIND_VALUE, request)
      if (reply) note(id, reply.route)
      // One that has just fallen silent may be the only holder, so it must not pass for one with nothing.
      replicas.set(id, { id, route: reply?.route, digest: reply?.content.digest })
    }
    await Promise.all(closest.filter((id) => id !== node.local.id && !replicas.has(id)).map(askOne))
    return [...replicas.values()]
  }

  /** Without those that are away, since everything goes on when the server stops. */
  async #keepersBesides(replicas: readonly Holder[]): Promise<Holder[]> {
    const node = this.#node
    const { keepers, local } = node
    const { keyId } = this
    const askOne = async (id: Id): Promise<Holder[]> => {
      if (id === local.id || replicas.some((replica) => replica.id === id && replica.digest)) return []
      const reply = await ask(node, id, COMPARE, { keyId, after: undefined, have: undefined })
      if (!reply) keepers.setAway(id, true)
      return reply ? [{ id, route: reply.route, digest: reply.content.digest }] : []
    }
    return (await Promise.all(keepers.closest(keyId).map(askOne))).flat()
  }

  /** Fetches what these nodes have, and strikes it from `missing`. Resolves to how many hold something. */
  async #reconcile(nodes: readonly Holder[], missing: Set<Held>, witnesses: number): Promise<number> {
    const [empty, start] = [this.#digest([]), this.#digest()]
    const holders = nodes.filter(({ digest }) => digest !== empty)
    const compared = new Set<Id>()
    let heard = 0
    for (const holder of holders.sort((a, b) => Number(b.digest === start) - Number(a.digest === start))) {
      const { digest } = holder
      if (!digest || this.#isStopped) continue
      if (digest === start || digest === this.#digest()) missing.clear()
      else if (!compared.has(digest) && !(missing.size === 0 && this.#fetched.has(digest))) {
        if (!(await this.#compare(holder, missing))) continue
        compared.add(digest)
      }
      heard++
    }
    // One holder that does not answer properly cannot hold up the others.
    if (heard < Math.min(witnesses, Math.max(holders.length - 1, Math.min(1, holders.length))))
      throw new DhtError('TIMEOUT', 'The nodes that hold a part of the space did not answer.')
    return heard
  }

  /** Resolves to whether the holder has told all. */
  async #compare({ id, route }: Holder, missing: Set<Held>): Promise<boolean> {
    const node = this.#node
    const { keyId } = this
    const mine = [...this.#page.records.values()]
    const have = mine.map(({ record }) => shortMarkOf(record))
    let after: Id | undefined
    let first: Id | undefined
    for (let count = 0; count <= MAX_ENTRIES_PER_KEY && !this.#isStopped; ) {
      const reply = await ask(node, id, COMPARE, { keyId, after, have }, { namedAt: route, retrace: true })
      if (!reply) break
      const { records, lacks, more, digest } = reply.content
      const all = records.map((record) => withKeyId(node.local, record))
      const take = async (keyed: KeyedRecord): Promise<boolean> => {
        const isSound =
          keyed.keyId === keyId && keyed.slot > (after ?? '') && (await verifyUnlessStored(node, keyed))
        if (isSound) await this.#owner.copy.receive(keyed)
        return isSound
      }
      if (!(await Promise.all(all.map(take))).every(Boolean)) break
      this.#strike(missing, all)
      this.#owner.progressed()
      first ??= digest
      if (!more || all.length === 0) {
        const lacking = new Set(lacks)
        for (const [index, held] of mine.entries()) if (!lacking.has(index)) missing.delete(held)
        for (const held of missing) if (this.#page.records.get(held.slot) !== held) missing.delete(held)
        if (first === digest) this.#fetched.set(digest, true)
        return true
      }
      count += all.length
      after = all.at(-1)?.slot
    }
    return false
  }

  #strike(missing: Set<Held>, theirs: readonly KeyedRecord[]): void {
    for (const { slot, record } of theirs) {
      const held = this.#page.records.get(slot)
      if (held && compareContent(record, held.record) >= 0) missing.delete(held)
    }
  }
}
