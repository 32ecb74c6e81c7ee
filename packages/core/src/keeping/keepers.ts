// Every node's side of keeping: syncing the keys that it holds with their keepers, and asking them in a read.
import { compareDistance, type Id, idToHex } from '../addressing/id.ts'
import type { Renewals } from '../client/renewals.ts'
import { DhtError } from '../contract/errors.ts'
import { HOUR, KEEPERS_PER_KEY, SECOND } from '../contract/limits.ts'
import type { Bootstrap } from '../membership/bootstrap.ts'
import { heldCollection, type KeeperCalls, type RecordLayer } from '../records/record-layer.ts'
import { ask } from '../routing/ask.ts'
import { exchange } from '../sync/exchange.ts'
import { Reconciliation } from '../sync/reconciliation.ts'
import { Emitter } from '../util/emitter.ts'
import { PING, PLAIN_PING } from '../wire/messages.ts'
import { Debts } from './debts.ts'
import type { Roll } from './roll.ts'

/**
 * When a holder syncs a key, by the number of closer ones that it is linked to, so that the bytes mostly travel once.
 * All do in the end, since those may be gone unnoticed.
 */
const SYNC_AFTER_MS = [100, SECOND, 2.5 * SECOND] as const

interface Keeper {
  id: Id
  isAway: boolean
  /** Fetching a key can take minutes and no write may wait for that, so `giving` fetches nothing. */
  queues: { giving: Debts; both: Debts }
}

type QueueName = keyof Keeper['queues']

const queuesOf = (keeper: Keeper): Debts[] => Object.values(keeper.queues)

export class Keepers implements KeeperCalls {
  readonly #node: RecordLayer
  readonly #roll: Roll
  readonly #bootstrap: Bootstrap
  readonly #known = new Map<Id, Keeper>()
  /** A keeper is new, away or back. */
  readonly changed = new Emitter()

  constructor(node: RecordLayer, roll: Roll, bootstrap: Bootstrap, renewals: Renewals) {
    const { local, store } = node
    this.#node = node
    this.#roll = roll
    this.#bootstrap = bootstrap
    store.keeping = this
    roll.changed.on(() => this.#follow(renewals))
    bootstrap.reached.on(({ id }) => this.#known.get(id)?.queues.both.renewal.within(0))
    store.changed.on(({ keyId }, source) => {
      if (source === 'write') this.#owe(keyId, 'giving')
      if (source === 'stranger') this.doubt(keyId)
    })
    this.changed.on(() => this.doubtAll())
    // One that was full may have room by now.
    local.scheduler.every(
      () => local.jitter(2 * HOUR),
      () => local.scheduler.inSlices(store.keys(), (keyId) => this.#owe(keyId, 'both')),
    )
  }

  /** The other keepers, present or away. */
  get ids(): readonly Id[] {
    return this.#roll.ids
  }

  get areAllKnown(): boolean {
    return this.#roll.isComplete
  }

  get isKept(): boolean {
    return this.ids.length > 0 || this.#node.local.config.keep || !this.#roll.isKnown
  }

  /** The keepers that answer for a key, which may include this node. The next one stands in for one that is away. */
  closest(keyId: Id, count = KEEPERS_PER_KEY): Id[] {
    return this.#inOrder(keyId)
      .filter((id) => !this.#known.get(id)?.isAway)
      .slice(0, count)
  }

  /** Those that should have a key, present or away, and whoever stands in for them. */
  answering(keyId: Id): Id[] {
    return [...new Set([...this.#inOrder(keyId).slice(0, KEEPERS_PER_KEY), ...this.closest(keyId)])]
  }

  isOwed(keyId: Id): boolean {
    return [...this.#known.values()].some(
      (keeper) => keeper.isAway || queuesOf(keeper).some((queue) => queue.has(keyId)),
    )
  }

  isInDoubt(keyId?: Id): boolean {
    return [...this.#known.values()].some(({ isAway, queues }) => !isAway && queues.both.isInDoubt(keyId))
  }

  doubt(keyId: Id): void {
    this.#owe(keyId, 'both', true)
  }

  /** For when this node has been away, or a keeper has. */
  doubtAll(): void {
    if (this.#known.size > 0) for (const keyId of this.#node.store.keys()) this.doubt(keyId)
  }

  async consult(keyId: Id, askOne: Parameters<KeeperCalls['consult']>[1]): Promise<boolean> {
    const { local, links } = this.#node
    const answers = (id: Id): Promise<boolean> =>
      new Promise((resolve, reject) => {
        // A link that is only jammed has a keeper at its end, and the queue may be this node's own.
        const onLate = (state: string): unknown =>
          state === 'silent' && links.get(id)?.liveness.isSilent && resolve(false)
        askOne(id, onLate).then((hasAnswered) => {
          this.setAway(id, !hasAnswered)
          resolve(hasAnswered)
        }, reject)
      })
    const inOrder = this.#inOrder(keyId)
    // One more than answer for the key, since a keeper that is new or just back may not have it yet.
    const present = this.closest(keyId, KEEPERS_PER_KEY + 1)
    const asked = inOrder.filter(
      (id) => present.includes(id) || (this.#known.get(id)?.isAway && links.get(id)?.healthy),
    )
    const answered = await Promise.all(asked.map((id) => id === local.id || answers(id)))
    return !this.isKept || inOrder.slice(0, KEEPERS_PER_KEY).some((id) => answered[asked.indexOf(id)])
  }

  setAway(id: Id, isAway: boolean): void {
    const keeper = this.#known.get(id)
    if (!keeper || keeper.isAway === isAway) return
    keeper.isAway = isAway
    this.changed.emit()
    if (!isAway) return
    for (const queue of queuesOf(keeper)) queue.clear()
    keeper.queues.both.renewal.within(SECOND)
    // Another may have taken its address.
    this.#bootstrap.visitSoon(SECOND)
  }

  /** Hands over what is owed now, for a node that is closing. */
  flush(): Promise<unknown> {
    const present = [...this.#known.values()].filter(({ isAway }) => !isAway)
    return Promise.all(
      present.flatMap((keeper) =>
        queuesOf(keeper).flatMap((queue) => [queue.paid, this.#pay(keeper, queue, Infinity)]),
      ),
    )
  }

  #inOrder(keyId: Id): Id[] {
    const { id, config } = this.#node.local
    return [...this.ids, ...(config.keep ? [id] : [])].sort((a, b) => compareDistance(keyId, a, b))
  }

  #follow(renewals: Renewals): void {
    for (const keeper of this.#known.values())
      if (!this.ids.includes(keeper.id) && this.#known.delete(keeper.id))
        for (const { renewal } of queuesOf(keeper)) renewal.cancel()
    for (const id of this.ids.filter((each) => !this.#known.has(each))) {
      const queueOf = (work: () => Promise<number>): Debts =>
        new Debts(this.#node.local.scheduler, renewals.add(work))
      const giving: Debts = queueOf(() => this.#payDue(keeper, giving))
      const keeper: Keeper = {
        id,
        isAway: false,
        queues: { giving, both: queueOf(() => this.#attend(keeper)) },
      }
      this.#known.set(id, keeper)
    }
    this.changed.emit()
  }

  #owe(keyId: Id, name: QueueName, isInDoubt = false): void {
    if (this.#known.size === 0) return
    const { local, links, store } = this.#node
    if (store.isFleeting(keyId)) return
    const closer = links.routers.filter(
      (link) => link.healthy && compareDistance(keyId, link.id, local.id) < 0,
    )
    const delayMs = (local.serving && SYNC_AFTER_MS[closer.length]) || SYNC_AFTER_MS[2]
    for (const id of this.closest(keyId)) this.#known.get(id)?.queues[name].add(keyId, delayMs, isInDoubt)
  }

  /** Nothing piles up for a keeper that is away: when it is back, all keys are synced with it. */
  async #attend(keeper: Keeper): Promise<number> {
    const { id, queues } = keeper
    if (keeper.isAway) this.setAway(id, !(await ask(this.#node, id, PING, PLAIN_PING))?.sender.serving)
    const delayMs = await this.#payDue(keeper, queues.both)
    if (keeper.isAway) throw new Error('The keeper is away.')
    return delayMs
  }

  /** Resolves to the time until more is due. */
  async #payDue(keeper: Keeper, queue: Debts): Promise<number> {
    queue.paid = this.#pay(keeper, queue, this.#node.local.scheduler.now())
    await queue.paid
    return queue.dueInMs
  }

  async #pay({ id, queues }: Keeper, queue: Debts, now: number): Promise<void> {
    const node = this.#node
    const { local, store } = node
    const onlyGives = queue === queues.giving
    // Only a replica takes in the whole key.
    const isReplica = (keyId: Id): boolean => node.standing(keyId) !== 'outside'
    const due = queue.take(now)
    const all = due.map((keyId) => {
      const terms = isReplica(keyId) ? { defers: onlyGives } : { limit: 0 }
      return new Reconciliation(local.crypto, keyId, heldCollection(node, keyId, 'keeper'), {
        gives: true,
        ...terms,
      })
    })
    const isLevel = await exchange(node, id, all)
    queue.settle(due)
    if (!isLevel && !all.some(({ hasFailed }) => hasFailed)) this.setAway(id, true)
    if (onlyGives && isLevel)
      for (const { keyId, mayLack } of all) if (mayLack && isReplica(keyId)) queues.both.add(keyId, 0)
    if (
      !all.some(
        ({ keyId, wasRefused }) => wasRefused && store.entries(keyId).some(({ published }) => published),
      )
    )
      return
    const message = `The keeper ${idToHex(id)} refused a record of this node's: it is full, this writer has used up its share, or it does not admit it. The record lasts only while other nodes hold it.`
    local.warn(new DhtError('WRITE_REFUSED', message))
  }
}
