// A space's map: the latest write of each name, or beneath that what format 1 had there.
import { decode, encode, flag, type Id, NO_BYTES, rest, struct, text, toHex } from '@kadweb/core/toolkit'
import type { SpaceEntry } from './api.ts'
import type { Shelf } from './device/shelf.ts'
import { type Held, slotOf } from './format/item.ts'
import type { Written } from './keys/access.ts'
import { MAX_NAME_BYTES } from './limits.ts'
import type { Session } from './session.ts'
import { readable } from './values.ts'
import type { Source } from './watch.ts'

const content = struct({ name: text(MAX_NAME_BYTES), deleted: flag, value: rest })

/** In format 1 the pieces of Yjs documents lay among the app's entries. */
const isPiece = (name: string): boolean => /^yjs\/.+\/[0-9a-f-]+\/\d+$/s.test(name)

export class Entries {
  readonly #session: Session
  readonly #shelf: Shelf
  readonly #baseNames = new Map<Id, string>()
  /** Spares a listing from opening what lies outside its prefix. */
  readonly #names = new WeakMap<Held, string>()

  constructor(session: Session, shelf: Shelf) {
    const { base } = session
    this.#session = session
    this.#shelf = shelf
    const note = (name: string | undefined): unknown =>
      name && !isPiece(name) && this.#baseNames.set(this.#slotOf(name), name)
    for (const name of base?.records.keys() ?? []) note(name)
    base?.changed.on(note)
  }

  /** `undefined` deletes. */
  write(name: string, value: Uint8Array | undefined): Written {
    const { access } = this.#session
    const draft = {
      kind: 'entry',
      log: NO_BYTES,
      slot: access.tagOf('entry', name),
      header: NO_BYTES,
    } as const
    return access.write(
      this.#shelf,
      draft,
      encode(content, { name, deleted: !value, value: value ?? NO_BYTES }),
    )
  }

  get(name: string): SpaceEntry | undefined {
    const entry = this.#at(this.#slotOf(name), '')
    return entry?.deleted ? undefined : entry
  }

  /** Whether the name has been put or deleted since format 1. */
  isWritten(name: string): boolean {
    return this.#shelf.items.has(this.#slotOf(name))
  }

  list(prefix: string): SpaceEntry[] {
    const all = this.#slots().flatMap((slot) => this.#at(slot, prefix) ?? [])
    return all.filter(({ deleted }) => !deleted).sort((a, b) => (a.name < b.name ? -1 : 1))
  }

  /** It notes which names have changed, so a slow loop gets the latest and builds no backlog. */
  changes(prefix: string, stir: () => void): Source<SpaceEntry> {
    const { access, base } = this.#session
    const { items, added, stirred } = this.#shelf
    const versionAt = (slot: Id): number =>
      (items.get(slot) ?? base?.records.get(this.#baseNames.get(slot) ?? ''))?.version ?? 0
    const due = new Set(this.#slots().sort((a, b) => versionAt(a) - versionAt(b)))
    /** What tells each live entry that was yielded from another write, though its date may be corrected. */
    const shown = new Map<Id, { name: string; mark: string }>()
    const locked = new Set<Id>()
    const note = (slots: Iterable<Id>): void => {
      for (const slot of slots) due.add(slot)
      stir()
    }
    const stops = [
      added.on(({ slot }) => note([slot])),
      stirred.on(() => items.size === 0 && note(shown.keys())),
      access.changed.on(() => note(locked)),
      base?.changed.on((name) => name && note([this.#slotOf(name)])),
    ]
    const changeAt = (slot: Id): SpaceEntry | undefined => {
      const [entry, held, before] = [this.#at(slot, prefix), items.get(slot), shown.get(slot)]
      locked[held && !this.#names.has(held) ? 'add' : 'delete'](slot)
      if (entry && !entry.deleted) {
        const mark = held ? toHex(held.item.box.subarray(-16)) : `${entry.version}`
        shown.set(slot, { name: entry.name, mark })
        return mark === before?.mark ? undefined : entry
      }
      shown.delete(slot)
      // What a faulty writer has replaced with noise is gone, as it is for those who come later.
      return (
        before &&
        (entry ?? {
          name: before.name,
          ...readable(NO_BYTES),
          author: '',
          version: versionAt(slot),
          deleted: true,
        })
      )
    }
    // One iterator for as long as it lasts, since a new one would step over all that was deleted.
    let slots = due.values()
    const next = (): Id | undefined => {
      const { value } = slots.next()
      if (value === undefined) slots = due.values()
      else due.delete(value)
      return value
    }
    return {
      take() {
        for (let slot = next(); slot !== undefined; slot = next()) {
          const change = changeAt(slot)
          if (change) return change
        }
        return undefined
      },
      close: () => void stops.map((stop) => stop?.()),
    }
  }

  #slotOf(name: string): Id {
    return slotOf(this.#session.access.tagOf('entry', name))
  }

  #slots(): Id[] {
    const { items } = this.#shelf
    return [...[...this.#baseNames.keys()].filter((slot) => !items.has(slot)), ...items.keys()]
  }

  #at(slot: Id, prefix: string): SpaceEntry | undefined {
    const { access, base } = this.#session
    const held = this.#shelf.items.get(slot)
    const known = held ? this.#names.get(held) : this.#baseNames.get(slot)
    if (known?.startsWith(prefix) === false) return undefined
    if (!held) {
      const former = known === undefined ? undefined : base?.get(known)
      return (
        former && {
          name: former.name,
          ...readable(former.value),
          author: toHex(former.author),
          version: former.version,
          deleted: false,
        }
      )
    }
    const opened = access.open(held)
    const found = opened && decode(content, opened.plain)
    if (!found || (known === undefined && this.#slotOf(found.name) !== slot)) return undefined
    const { name, value, deleted } = found
    this.#names.set(held, name)
    return name.startsWith(prefix)
      ? { name, ...readable(value), author: opened.author, version: held.version, deleted }
      : undefined
  }
}
