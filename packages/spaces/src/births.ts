// Which documents somebody has written to. It lies unseen in the map, which every device has, so one that is offline
// can tell a new document from one that it has never opened.
import { concat, equalBytes, NO_BYTES, toHex } from '@kadweb/core/toolkit'
import type { Shelf } from './device/shelf.ts'
import { type Held, own, slotOf, TAG_BYTES } from './format/item.ts'
import type { Session } from './session.ts'

const MARK_BYTES = 4
/** An item costs each device some 300 bytes besides its content, so marks share one. */
const PAGE_BYTES = 128 * MARK_BYTES
/** The slots of all pages start alike. */
const PREFIX_BYTES = 6

export class Births {
  readonly #session: Session
  readonly #map: Shelf
  readonly #prefix: Uint8Array

  constructor(session: Session, map: Shelf) {
    this.#session = session
    this.#map = map
    this.#prefix = session.access.tagOf('births', '').subarray(0, PREFIX_BYTES)
  }

  /** Whether the log has been written to since the last delete of it that this device knows of. */
  has(log: Shelf): boolean {
    const mark = this.#markOf(log)
    for (const held of this.#map.items.values()) {
      if (!this.#prefix.every((byte, at) => held.item.slot[at] === byte)) continue
      const page = this.#read(held)
      for (let at = 0; at < page.length; at += MARK_BYTES)
        if (equalBytes(page.subarray(at, at + MARK_BYTES), mark)) return true
    }
    return false
  }

  /** Each device fills pages of its own, so that none overwrites another's. A failure shows in the space's status. */
  add(log: Shelf): void {
    if (this.#session.isReadOnly || this.has(log)) return
    const { access } = this.#session
    const mark = this.#markOf(log)
    const writing = this.#session.write({}, () => {
      for (let number = 0; ; number++) {
        const tag = access.tagOf('births', `${toHex(access.writer)}/${number}`)
        const slot = concat([this.#prefix, tag.subarray(PREFIX_BYTES, TAG_BYTES)], own)
        const page = this.#read(this.#map.items.get(slotOf(slot)))
        if (page.length < PAGE_BYTES)
          return access.write(
            this.#map,
            { kind: 'entry', log: NO_BYTES, slot, header: NO_BYTES },
            concat([page, mark]),
          )
      }
    })
    writing.catch(() => {})
  }

  #markOf({ name, clearedAt }: Shelf): Uint8Array {
    return this.#session.access.tagOf('birth', `${name}/${clearedAt}`).subarray(0, MARK_BYTES)
  }

  #read(held: Held | undefined): Uint8Array {
    return (held && this.#session.access.open(held)?.plain) ?? NO_BYTES
  }
}
