// The watcher's side of `watch`. Replicas push each change; a periodic read renews the subscriptions, moves
// them to whoever the replicas are by then, and fetches whatever a broken path has lost.
import { DhtError } from '../errors.ts'
import type { Id } from '../id.ts'
import { MAX_ENTRIES_PER_KEY, MAX_WATCHES, SECOND } from '../limits.ts'
import { UPKEEP } from '../operation.ts'
import type { Timer } from '../platform.ts'
import { Inbox } from '../util/inbox.ts'
import { RecentMap } from '../util/recent-map.ts'
import { CHANGED, MAX_KNOWN_DIGESTS, UNWATCH } from '../wire/messages.ts'
import type { DhtRecord } from '../wire/record.ts'
import { readRecords } from './read.ts'
import { compareContent, isLive, newestFirst, type Placed, place, sizeOf } from './record.ts'
import { digestOf } from './selection.ts'
import { isSound, type Storing } from './storing.ts'

const RENEW_MS = 25 * SECOND
const RETRY_MS = 3 * SECOND
/** For a loop that does not keep up. What does not fit is fetched again once it has. */
const MAX_UNREAD_BYTES = 16 * 1024 * 1024
const MAX_SLOTS_REMEMBERED = 8 * MAX_ENTRIES_PER_KEY

class Watch {
  readonly #node: Storing
  /** The latest version of each slot, and whether the loop has been shown it as present. */
  readonly #seen = new Map<Id, { version: number; shown: boolean }>()
  /** The last few records in full, to follow the replicas in breaking a tie between equal versions. */
  readonly #recent = new RecentMap<Id, DhtRecord>(16)
  /** Of slots no longer remembered, nothing at or below this version is shown again. */
  #floor = 0
  /** Pushes that came before the current entries did. */
  #early: Placed[] | undefined = []
  #earlyBytes = 0
  #digests: Id[] = []
  #overflowed = false
  #timer: Timer | undefined
  readonly key: Id
  readonly token: Id
  readonly inbox = new Inbox<DhtRecord>()
  /** The way to each replica that was subscribed at. */
  readonly routes = new RecentMap<Id, readonly Id[]>(32)
  readonly refresh: () => void

  constructor(node: Storing, key: Id) {
    this.#node = node
    this.key = key
    this.token = node.host.randomId()
    this.refresh = node.host.scheduler.coalesce(0, () => this.#read())
    this.inbox.onTake = () => this.#overflowed && this.inbox.bytes === 0 && this.refresh()
    this.refresh()
  }

  isNews({ slot, record }: Placed): boolean {
    const recent = this.#recent.get(slot)
    if (recent) return compareContent(record, recent) > 0
    return record.version > (this.#seen.get(slot)?.version ?? this.#floor)
  }

  /** Takes a record that has been checked. */
  offer(placed: Placed): void {
    const { slot, record } = placed
    if (this.#early) {
      this.#earlyBytes += sizeOf(record)
      if (this.#earlyBytes <= MAX_UNREAD_BYTES) this.#early.push(placed)
      return
    }
    if (!this.isNews(placed)) return
    if (this.inbox.bytes > MAX_UNREAD_BYTES) {
      this.#overflowed = true
      return
    }
    const live = isLive(record, this.#node.host.time.now())
    if (live || this.#seen.get(slot)?.shown)
      this.inbox.push(live ? record : { ...record, deleted: true, value: new Uint8Array(0) }, sizeOf(record))
    this.#node.store.noteVersion(this.key, record.version)
    this.#recent.set(slot, record)
    this.#seen.delete(slot)
    this.#seen.set(slot, { version: record.version, shown: live })
    if (this.#seen.size <= MAX_SLOTS_REMEMBERED) return
    const [oldestSlot, oldest] = this.#seen.entries().next().value as [Id, { version: number }]
    this.#floor = Math.max(this.#floor, oldest.version)
    this.#seen.delete(oldestSlot)
  }

  stop(): void {
    this.#timer?.cancel()
    for (const route of this.routes.values())
      this.#node.rpc.notify(route, UNWATCH, this.token, { key: this.key })
    this.routes.clear()
  }

  async #read(): Promise<void> {
    const { host } = this.#node
    const { inbox, key, token } = this
    if (inbox.ended) return
    const own = digestOf(
      host,
      Array.from(this.#seen, ([slot, { version }]) => ({ slot, version })),
    )
    if (this.#overflowed) this.#digests = []
    const known = [own, ...this.#digests]
    const digests: Id[] = []
    this.#overflowed = false
    const entries = await readRecords(this.#node, UPKEEP, {
      key,
      scope: 'all',
      watch: { token, known },
      onReply: ({ from, route }) => {
        this.routes.set(from, route)
        if (inbox.ended) this.stop()
      },
      onReplica: ({ content }) => content.digest && digests.push(content.digest),
    }).catch(() => undefined)
    if (inbox.ended) return
    if (entries) {
      const all = [...entries, ...(this.#early ?? [])]
      this.#early = undefined
      for (const placed of all.sort((a, b) => newestFirst(b, a))) this.offer(placed)
      this.#digests = [...new Set(digests)].slice(0, MAX_KNOWN_DIGESTS - 1)
    }
    this.#timer?.cancel()
    this.#timer = host.scheduler.after(host.jitter(entries ? RENEW_MS : RETRY_MS), this.refresh)
  }
}

/** All the watches of one node. */
export class Watches {
  readonly #node: Storing
  readonly #byToken = new Map<Id, Watch>()

  constructor(node: Storing) {
    const { host, rpc, links } = node
    this.#node = node
    rpc.listen(CHANGED, async (record, { id }) => {
      const watch = this.#byToken.get(id)
      const placed = place(host, record)
      if (watch?.key === placed.key && watch.isNews(placed) && (await isSound(node, placed)))
        watch.offer(placed)
    })
    links.closed.on(({ id }) => {
      for (const watch of this.#byToken.values()) {
        const broken = [...watch.routes].filter(([, route]) => route[0] === id)
        for (const [replica] of broken) watch.routes.delete(replica)
        if (broken.length > 0) watch.refresh()
      }
    })
  }

  get size(): number {
    return this.#byToken.size
  }

  start(key: Id): Watch {
    if (this.size >= MAX_WATCHES) {
      throw new DhtError(
        'LIMIT_REACHED',
        `This node already runs ${MAX_WATCHES} watches. Leave the loops that you no longer need.`,
      )
    }
    const watch = new Watch(this.#node, key)
    this.#byToken.set(watch.token, watch)
    return watch
  }

  end(watch: Watch, failure?: { error: unknown }): void {
    this.#byToken.delete(watch.token)
    watch.inbox.discard()
    watch.inbox.end(failure)
    watch.stop()
  }

  /** For a change that this node stored or wrote itself. */
  offer(placed: Placed): void {
    for (const watch of this.#byToken.values()) if (watch.key === placed.key) watch.offer(placed)
  }

  refresh(): void {
    for (const watch of this.#byToken.values()) watch.refresh()
  }

  close(): void {
    for (const watch of this.#byToken.values()) this.end(watch)
  }
}
