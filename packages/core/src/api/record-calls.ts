// The API's calls on records: checks the arguments, then hands over to the record layer.

import type { Id } from '../addressing/id.ts'
import type { Draft } from '../client/publisher.ts'
import { type ReadPlan, readConclusively } from '../client/read.ts'
import type {
  Data,
  DeleteOptions,
  Dht,
  Entry,
  GetOneOptions,
  PublishOptions,
  PutOptions,
  ReadOptions,
  WriteResult,
} from '../contract/api.ts'
import {
  flagArgument,
  hexArgument,
  integerArgument,
  invalid,
  keyArgument,
  nameArgument,
  optionsArgument,
  signalArgument,
  valueArgument,
} from '../contract/arguments.ts'
import { DEFAULT_TTL_MS, MAX_ENTRIES_PER_KEY, MAX_ITEM_BYTES, MAX_TTL_MS } from '../contract/limits.ts'
import { isLive, type KeyedRecord, keyIdOf, keyIdOfHash, newestFirst } from '../records/record.ts'
import { NO_BYTES, toHex } from '../util/bytes.ts'
import { type Call, type Calls, closedError } from './calls.ts'
import { entryOf } from './inspect.ts'
import type { DhtNode } from './node.ts'

export const READ_REQUESTS = 4
export const WRITE_REQUESTS = 12

type RecordCalls = Pick<
  Dht,
  'put' | 'get' | 'getAll' | 'delete' | 'putImmutable' | 'getImmutable' | 'unpublish' | 'watch'
>

function lifetimeFrom({ ttlMs, republish }: PublishOptions): Pick<Draft, 'ttlMs' | 'custody'> {
  const renews = flagArgument('republish', republish) ?? ttlMs === undefined
  return {
    ttlMs: integerArgument('ttlMs', ttlMs, renews ? 1000 : 1, MAX_TTL_MS) ?? DEFAULT_TTL_MS,
    custody: renews ? 'renew' : 'keep',
  }
}

export function recordCalls(node: DhtNode, calls: Calls): RecordCalls {
  const { local, publisher, ownRecords, watches } = node

  function write(
    name: string,
    key: Data,
    value: Uint8Array | undefined,
    options: PutOptions,
  ): Promise<WriteResult> {
    const { item = '', signal } = options
    const kind = flagArgument('owned', options.owned) ? 'owned' : 'open'
    if (typeof item !== 'string') throw invalid('item', 'a string', item)
    if (item && kind === 'owned') throw invalid('item', 'left out for an owned record', item)
    const draft: Draft = {
      kind,
      signer: publisher.writer,
      name: keyArgument(key),
      item: nameArgument('item', item, MAX_ITEM_BYTES),
      value,
      ifVersion: integerArgument('ifVersion', options.ifVersion, 0),
      ...lifetimeFrom(options),
    }
    const target = keyIdOf(local, kind, draft.name, publisher.writer.publicKey)
    const requests = WRITE_REQUESTS + (draft.ifVersion === undefined ? 0 : local.config.k)
    return calls.run({ name, key: draft.name, target, signal, requests }, async (operation) => {
      if (draft.ifVersion !== undefined) await ownRecords.revive(target)
      return publisher.publish(operation, draft)
    })
  }

  function source(
    given: Data,
    options: ReadOptions | undefined,
  ): { key: Uint8Array; target: Id; signal: unknown } {
    const { owner, signal } = optionsArgument(options, ['owner', 'signal'])
    const key = keyArgument(given)
    const target =
      owner === undefined
        ? keyIdOf(local, 'open', key, NO_BYTES)
        : keyIdOf(local, 'owned', key, hexArgument('owner', owner, 32))
    return { key, target, signal }
  }

  /** For a call that needs no network. */
  function begin(given: unknown): void {
    const signal = signalArgument(given)
    if (signal?.aborted) throw signal.reason
    if (node.status === 'closed') throw closedError()
  }

  async function liveRecords(call: Call, plan: ReadPlan, isLocal: unknown): Promise<KeyedRecord[]> {
    const { keyId, slot } = plan
    const live = (entries: KeyedRecord[]): KeyedRecord[] =>
      node.returned
        .complete(keyId, entries)
        .filter((keyed) => isLive(keyed.record, local.time.now()) && keyed.slot === (slot ?? keyed.slot))
    if (!flagArgument('local', isLocal)) {
      return calls.run(call, async (operation) => {
        await ownRecords.revive(keyId)
        return live(await readConclusively(node, operation, { ...plan, returned: node.returned }))
      })
    }
    begin(call.signal)
    await ownRecords.revive(keyId)
    await node.store.recall?.(keyId)
    return live(node.store.entries(keyId))
  }

  async function read(
    name: string,
    scope: 'newest' | 'all',
    key: Data,
    options: GetOneOptions | undefined,
  ): Promise<Entry[]> {
    const names = ['owner', 'local', 'signal', ...(scope === 'newest' ? (['first'] as const) : [])] as const
    const { local: isLocal, first, ...terms } = optionsArgument(options, names)
    const call = { name, requests: READ_REQUESTS, ...source(key, terms) }
    const plan = { keyId: call.target, scope, takesFirst: flagArgument('first', first) }
    const live = (await liveRecords(call, plan, isLocal)).sort(newestFirst)
    return live.slice(0, scope === 'all' ? MAX_ENTRIES_PER_KEY : 1).map(({ record }) => entryOf(record))
  }

  return {
    put: async (key, value, options) =>
      write(
        'put',
        key,
        valueArgument(value),
        optionsArgument(options, ['ttlMs', 'republish', 'item', 'owned', 'ifVersion', 'signal']),
      ),
    delete: async (key, options) =>
      write(
        'delete',
        key,
        undefined,
        optionsArgument<DeleteOptions>(options, ['item', 'owned', 'ifVersion', 'signal']),
      ),
    get: async (key, options) => (await read('get', 'newest', key, options))[0],
    getAll: async (key, options) => read('getAll', 'all', key, options),

    async putImmutable(given, options) {
      const value = valueArgument(given)
      const { signal, ...terms } = optionsArgument(options, ['ttlMs', 'republish', 'signal'])
      const lifetime = lifetimeFrom(terms)
      const hash = local.domain.hash('immutable', value)
      const call = { name: 'putImmutable', target: keyIdOfHash(hash).keyId, signal, requests: WRITE_REQUESTS }
      return {
        hash: toHex(hash),
        replicas: await calls.run(call, (operation) =>
          publisher.publishImmutable(operation, value, lifetime),
        ),
      }
    },

    async getImmutable(hash, options) {
      const { keyId, slot } = keyIdOfHash(hexArgument('hash', hash, 32))
      const { signal, local: isLocal } = optionsArgument(options, ['local', 'signal'])
      const call = { name: 'getImmutable', target: keyId, signal, requests: READ_REQUESTS }
      const [found] = await liveRecords(call, { keyId, slot, scope: 'immutable' }, isLocal)
      return found && new Uint8Array(found.record.value)
    },

    async unpublish(hash, options) {
      const { keyId, slot } = keyIdOfHash(hexArgument('hash', hash, 32))
      begin(optionsArgument(options, ['signal']).signal)
      await ownRecords.unpublish(keyId, slot)
    },

    watch(key, options) {
      const { expirations, ...terms } = optionsArgument(options, ['owner', 'signal', 'expirations'])
      const { target, signal: given } = source(key, terms)
      const signal = signalArgument(given)
      if (node.status === 'closed') throw closedError()
      const watch = watches.start(target, flagArgument('expirations', expirations) ?? false)
      const end = (failure?: { error: unknown }): void => {
        signal?.removeEventListener('abort', abort)
        watches.end(watch, failure)
      }
      const abort = (): void => end({ error: signal?.reason })
      signal?.addEventListener('abort', abort)
      if (signal?.aborted) abort()
      return {
        [Symbol.asyncIterator]() {
          return this
        },
        async next() {
          const next = await watch.inbox.take()
          return next.done ? next : { done: false, value: entryOf(next.value) }
        },
        async return() {
          end()
          return { done: true, value: undefined }
        },
      }
    },
  }
}
