// Where records are saved: in the node's own storage, or, if it published them, in its browser profile's.
import { ID_BYTES, type Id, idFrom, idToHex } from '../addressing/id.ts'
import { HELD_MS, MAX_TTL_MS } from '../contract/limits.ts'
import type { Profile } from '../contract/platform.ts'
import type { Storage } from '../contract/storage.ts'
import type { LocalNode } from '../local/local-node.ts'
import { WriteQueue } from '../local/persistence.ts'
import { fromHex } from '../util/bytes.ts'
import { type Codec, choice, decode, id, struct, uint, type ValueOf } from '../wire/codec.ts'
import { record } from '../wire/record.ts'

/** Format 1 says `published` of all own records, and has `HELD_MS` for those that were given no lifetime. */
const role = choice('replica', 'published', 'timed', 'lasting')
const fields = struct({ keyId: id, slot: id, role, renewMs: uint(MAX_TTL_MS), record })
type Saved = Omit<ValueOf<typeof fields>, 'role'> & { published: boolean }

export const stored: Codec<Saved> = {
  write(writer, { keyId, slot, published, renewMs, record }) {
    const role = renewMs === Infinity ? 'lasting' : published ? 'timed' : 'replica'
    fields.write(writer, { keyId, slot, role, renewMs: role === 'lasting' ? 0 : renewMs, record })
  },
  read(reader) {
    const { keyId, slot, role, renewMs, record } = fields.read(reader)
    const lasts = role === 'lasting' || (role === 'published' && renewMs === HELD_MS)
    return { keyId, slot, published: role !== 'replica', renewMs: lasts ? Infinity : renewMs, record }
  },
}

const HEX_DIGITS = 4 * ID_BYTES

export class RecordStorage {
  readonly #prefix: string
  /** Nothing is saved under this name. Erasing it tells the other tabs why records go in the same write. */
  readonly #cleared: string
  readonly #storage: Storage
  readonly #profile: Profile | undefined
  readonly #own: WriteQueue
  readonly #shared: WriteQueue | undefined

  constructor({ domain, platform }: LocalNode, queue: WriteQueue) {
    this.#prefix = `${domain.storagePrefix}record/`
    this.#cleared = `${domain.storagePrefix}cleared`
    this.#storage = platform.storage
    this.#profile = platform.profile
    this.#own = queue
    this.#shared = platform.profile && new WriteQueue(platform.profile)
  }

  /** Every saved record, with its name. */
  async *load(): AsyncIterable<readonly [name: string, bytes: Uint8Array]> {
    await this.#profile?.gather(this.#prefix, (bytes) => {
      const saved = decode(stored, bytes)
      return saved?.published ? this.nameOf(saved) : undefined
    })
    if (this.#profile) yield* this.#profile.entries(this.#prefix)
    yield* this.#storage.entries(this.#prefix)
  }

  /** Tells of what other tabs of the profile save, and with no bytes of what they erase. */
  follow(
    listener: (keyId: Id, slot: Id, name: string, bytes: Uint8Array | undefined, isCleared: boolean) => void,
  ): void {
    this.#profile?.onChange((changes) => {
      const isCleared = changes.some(([name]) => name === this.#cleared)
      for (const [name, bytes] of changes) {
        if (!name.startsWith(this.#prefix)) continue
        const ids = fromHex(name.slice(this.#prefix.length, this.#prefix.length + HEX_DIGITS))
        listener(idFrom(ids), idFrom(ids, ID_BYTES), name, bytes, isCleared)
      }
    })
  }

  /** Tabs write to the profile without a lock, so there each version has its own name and none overwrites a newer. */
  nameOf({ keyId, slot, published, record }: Saved): string {
    const name = this.#prefix + idToHex(keyId + slot)
    return published && this.#profile ? `${name}/${record.version}/${record.expiresAt}` : name
  }

  save(name: string, bytes: Uint8Array): Promise<void> {
    return this.#queueFor(name).write([name, bytes])
  }

  erase(name: string): Promise<void> {
    return this.#queueFor(name).write([name, undefined])
  }

  noteCleared(): Promise<void> | undefined {
    return this.#shared?.write([this.#cleared, undefined])
  }

  async flushed(): Promise<void> {
    await this.#shared?.flushed()
    await this.#own.flushed()
  }

  #queueFor(name: string): WriteQueue {
    return (name.length > this.#prefix.length + HEX_DIGITS && this.#shared) || this.#own
  }
}
