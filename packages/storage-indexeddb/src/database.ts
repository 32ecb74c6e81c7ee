import { promisifyRequest, type UseStore } from 'idb-keyval'

const OBJECT_STORE = 'entries'
/** Safari has left `open` pending for good. */
const OPEN_TIMEOUT_MS = 10_000
const OPEN_TRIES = 3

/** Clearing the site's data closes a connection, and then aborts the request that would replace it. */
export function openDatabase(name: string, triesLeft = OPEN_TRIES): Promise<IDBDatabase> {
  return requestDatabase(name).catch((error) => {
    if ((error as Error | null)?.name !== 'AbortError' || triesLeft === 1) throw error
    return openDatabase(name, triesLeft - 1)
  })
}

function requestDatabase(name: string): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(name)
    const timer = setTimeout(() => {
      request.onsuccess = () => request.result.close()
      reject(new Error('IndexedDB did not answer'))
    }, OPEN_TIMEOUT_MS)
    request.onupgradeneeded = () => request.result.createObjectStore(OBJECT_STORE)
    promisifyRequest(request)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer))
  })
}

/** A key-value database that reopens when the browser has closed it, which idb-keyval's own store does not. */
export class Database {
  readonly #name: string
  readonly #beforeReopen: (() => Promise<void>) | undefined
  #connection: Promise<IDBDatabase> | undefined

  constructor(name: string, beforeReopen?: () => Promise<void>) {
    this.#name = name
    this.#beforeReopen = beforeReopen
  }

  /** The callback runs again after a failure, so it must do all its work in the one transaction. */
  readonly use: UseStore = async (mode, callback) => {
    const attempt = async (connection: Promise<IDBDatabase>) =>
      callback((await connection).transaction(OBJECT_STORE, mode).objectStore(OBJECT_STORE))
    this.#connection ??= this.#connect()
    const first = this.#connection
    await first
    try {
      return await attempt(first)
    } catch (error) {
      if ((error as Error | null)?.name === 'QuotaExceededError' || !this.#connection) throw error
      if (this.#connection === first) this.#connection = this.#reconnect(first)
      return attempt(this.#connection)
    }
  }

  async close(): Promise<void> {
    const connection = this.#connection
    this.#connection = undefined
    await connection?.then(
      (database) => database.close(),
      () => {},
    )
  }

  async #connect(): Promise<IDBDatabase> {
    const database = await openDatabase(this.#name)
    // Lets the app, or its user, delete the database.
    database.onversionchange = () => database.close()
    return database
  }

  async #reconnect(lost: Promise<IDBDatabase>): Promise<IDBDatabase> {
    ;(await lost).close()
    await this.#beforeReopen?.()
    return this.#connect()
  }
}
