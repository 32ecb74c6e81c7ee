import type { StorageChange } from '@kadweb/core'
import { promisifyRequest, type UseStore } from 'idb-keyval'

/** Small enough that reading one page of the largest values is not a long task. */
const PAGE_ENTRIES = 256

export async function* readEntries(use: UseStore, prefix: string): AsyncIterable<[string, Uint8Array]> {
  for (let last: string | undefined; ; ) {
    // Keys are printable ASCII, so DEL sorts after all that share the prefix.
    const range = IDBKeyRange.bound(last ?? prefix, `${prefix}\x7f`, last !== undefined)
    const [keys, values] = await use('readonly', (store) =>
      Promise.all([
        promisifyRequest(store.getAllKeys(range, PAGE_ENTRIES)),
        promisifyRequest(store.getAll(range, PAGE_ENTRIES)),
      ]),
    )
    for (const [at, key] of keys.entries()) yield [key as string, values[at]]
    if (keys.length < PAGE_ENTRIES) return
    last = keys.at(-1) as string
  }
}

/** Resolves once the transaction has committed, which is when a full disk shows. */
export function writeEntries(use: UseStore, changes: readonly StorageChange[]): Promise<void> {
  return use('readwrite', (store) => {
    try {
      for (const [key, value] of changes) {
        if (!value) store.delete(key)
        // IndexedDB would store the whole buffer behind a view.
        else store.put(value.length === value.buffer.byteLength ? value : new Uint8Array(value), key)
      }
    } catch (error) {
      store.transaction.abort()
      throw error
    }
    return promisifyRequest<void>(store.transaction)
  })
}
