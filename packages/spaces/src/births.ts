// Which documents somebody has written to. It lies unseen in the map, which every device has, so one that is offline
// can tell a new document from one that it has never opened.
import { concat, equalBytes, NO_BYTES, toHex } from '@kadweb/core/toolkit'
import type { Shelf } from './device/shelf.ts'
import { type Held, slotOf } from './format/item.ts'
import type { Session } from './session.ts'

const MARK_BYTES = 4
/** An item costs each device some 300 bytes besides its content, so marks share one. */
const PAGE_BYTES = 128 * MARK_BYTES
/** The slots of all pages start alike. */
const PREFIX_BYTES = 6

export interface Births {
  /** Whether the log has been written to since the last delete of it that this device knows of. */
  has(): boolean
  /** Notes that it has. A failure shows in the space's status. */
  add(): void
}

export function birthsOf(session: Session, map: Shelf, log: Shelf): Births {
  const { access } = session
  const prefix = access.tagOf('births', '').subarray(0, PREFIX_BYTES)
  const markNow = (): Uint8Array =>
    access.tagOf('birth', `${log.name}/${log.clearedAt}`).subarray(0, MARK_BYTES)
  const read = (held: Held | undefined): Uint8Array => (held && access.open(held)?.plain) ?? NO_BYTES
  /** The delete, or 0, since which the log is known to be marked. */
  let markedSince: number | undefined

  function has(): boolean {
    const mark = markNow()
    for (const held of map.items.values()) {
      if (!equalBytes(held.item.slot.subarray(0, PREFIX_BYTES), prefix)) continue
      const page = read(held)
      for (let at = 0; at < page.length; at += MARK_BYTES)
        if (equalBytes(page.subarray(at, at + MARK_BYTES), mark)) return true
    }
    return false
  }

  function add(): void {
    if (session.isReadOnly || markedSince === log.clearedAt) return
    markedSince = log.clearedAt
    if (has()) return
    const mark = markNow()
    const writing = session.write({}, () => {
      // Each device fills pages of its own, so that none overwrites another's.
      for (let number = 0; ; number++) {
        const slot = access.tagOf('births', `${toHex(access.writer)}/${number}`)
        slot.set(prefix)
        const page = read(map.items.get(slotOf(slot)))
        if (page.length < PAGE_BYTES)
          return access.write(
            map,
            { kind: 'entry', log: NO_BYTES, slot, header: NO_BYTES },
            concat([page, mark]),
          )
      }
    })
    writing.catch(() => {})
  }

  return { has, add }
}
