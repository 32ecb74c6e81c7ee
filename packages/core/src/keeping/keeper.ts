// A keeper: a node that stays, and holds a copy of what the network writes. Only Node and the simulator load it.
import type { Id } from '../addressing/id.ts'
import { DhtError } from '../contract/errors.ts'
import { MINUTE, SECOND } from '../contract/limits.ts'
import type { LocalNode } from '../local/local-node.ts'
import type { WriteQueue } from '../local/persistence.ts'
import type { RecordLayer } from '../records/record-layer.ts'
import type { Reconciler } from '../replica/reconciler.ts'
import { RecentMap } from '../util/recent-map.ts'
import { COMPARE, FIND_VALUE, type Method, RESERVE } from '../wire/messages.ts'
import { Archive } from './archive.ts'
import { Fellows } from './fellows.ts'
import { KeeperStore, type Standing } from './keeper-store.ts'
import type { Keepers } from './keepers.ts'
import { Offers } from './offers.ts'

/** So much is put back unasked, since tabs have to download it. The rest goes back when it is read or written. */
const RESTORED_BYTES = 8_000_000
/** Putting a key back costs a lookup and k offers, and anyone can ask for it. */
const PUT_BACK_EVERY_MS = 30 * SECOND
/** A sweep reads every listing, so a large archive has fewer. */
const SWEEP_PAUSE_MS_PER_RECORD = 3

/** The node round a keeper. Only `local` and the overlay are there while it is being built. */
export interface KeeperHost extends RecordLayer {
  readonly keepers: Keepers
}

export class Keeper implements Standing {
  readonly #node: KeeperHost
  /** The most nodes since records were last put back. 0 until the first time. */
  #peakNodes = 0
  readonly #putBackAt = new RecentMap<Id, number>(8192)
  #reconciler: Reconciler | undefined
  readonly store: KeeperStore

  /** For a node that does not keep, on a storage that may have been a keeper's. */
  static async warnOfArchive(local: LocalNode): Promise<void> {
    const archive = new Archive(local)
    await archive.open()
    if (archive.usage.records === 0) return
    const message = `This node is no keeper, so it leaves alone what a keeper put in its storage. Records not served: ${archive.usage.records}.`
    local.warn(new DhtError('STORAGE_FAILED', message))
  }

  constructor(node: KeeperHost, queue: WriteQueue) {
    this.#node = node
    this.store = new KeeperStore(node.local, queue, this)
  }

  isReplica(keyId: Id): boolean {
    return this.#node.replicas.includeSelf(keyId)
  }

  /** Who sends it a key that it is no replica of takes it for the key's keeper, and may know better who is away. */
  isKeeper(keyId: Id): boolean {
    const { local, keepers } = this.#node
    return keepers.closest(keyId).includes(local.id) || !this.isReplica(keyId)
  }

  putBack(keyId: Id): void {
    const now = this.#node.local.scheduler.now()
    const isDue = now - (this.#putBackAt.get(keyId) ?? -PUT_BACK_EVERY_MS) >= PUT_BACK_EVERY_MS
    if (!isDue || this.store.replicated(keyId).length === 0) return
    this.#putBackAt.set(keyId, now)
    this.#reconciler?.doubt(keyId)
  }

  /** Once the node answers as a replica. */
  serve(reconciler: Reconciler): void {
    const { store } = this
    const { local, table, keepers } = this.#node
    const { scheduler, membership, time } = local
    this.#reconciler = reconciler
    this.#answerFromArchive(FIND_VALUE)
    this.#answerFromArchive(RESERVE)
    this.#answerFromArchive(COMPARE)
    new Offers(this.#node, store, this, reconciler)
    new Fellows(this.#node, store, keepers)
    keepers.changed.on(scheduler.coalesce(0, () => store.fileAll()))

    const restoreSoon = scheduler.coalesce(SECOND, async () => {
      if (membership.unsureForMs > 0) restoreSoon()
      else if (local.serving && !(membership.isJoining && table.size > 0)) await this.#restore()
    })
    for (const event of [table.neighboursChanged, membership.roleChanged, membership.stepped])
      event.on(restoreSoon)
    scheduler.every(
      () => local.jitter(Math.max(2 * MINUTE, store.archive.usage.records * SWEEP_PAUSE_MS_PER_RECORD)),
      () => store.archive.sweep(time.earliest()),
    )
  }

  #answerFromArchive<Request extends { keyId: Id }, Response>(method: Method<Request, Response>): void {
    const { rpc } = this.#node
    const handler = rpc.handlerOf(method)
    rpc.serve(method, {
      ...handler,
      answer: (request, packet) => {
        const { keyId } = request.content
        return this.store.withKey(keyId, () => {
          // Readers come this far only when the replicas had nothing.
          if (!this.isReplica(keyId)) this.putBack(keyId)
          return handler.answer(request, packet)
        })
      },
    })
  }

  /**
   * At its start a keeper takes up the keys that it is a replica of. When half of the network has gone, any key
   * may have lost its replicas.
   */
  async #restore(): Promise<void> {
    const { nodes } = this.#node.size
    const isFirst = this.#peakNodes === 0
    const hasHalved = nodes * 2 <= this.#peakNodes
    this.#peakNodes = hasHalved ? nodes : Math.max(nodes, this.#peakNodes)
    if (!isFirst && !hasHalved) return
    let bytes = 0
    for await (const [keyId, lines] of this.store.archive.keys()) {
      if (isFirst && !this.isReplica(keyId)) continue
      for (const line of lines) bytes += line.bytes
      if (bytes > RESTORED_BYTES) return
      // The keys in memory that it is a replica of are repaired as on any node.
      await this.store.withKey(keyId, () => this.isReplica(keyId) || this.putBack(keyId))
    }
  }
}
