// For entries that keep their data in a space. No part of the API.
import { invalid } from '@kadweb/core/toolkit'
import type { Shelf } from './device/shelf.ts'
import type { SpaceLog } from './log.ts'
import type { Session } from './session.ts'

export type { Base } from './base/base.ts'
export { type Births, birthsOf } from './births.ts'
export { type Content, LoggedDocument, TICKET_BYTES } from './document.ts'
export type { Feed } from './feed.ts'
export { viewOf } from './log-view.ts'
export type { Session, SpaceLog }

/** Names the method of a `Space` that gives its insides. Registered, as the space may come from another bundle. */
export const INSIDES = /* @__PURE__ */ Symbol.for('kadweb.space')

export interface SpaceInsides {
  session: Session
  map: Shelf
  /** Each `kind` has names of its own, apart from the app's. */
  log(kind: string, name: string): SpaceLog
  /** Whether a name of the map has been put or deleted since format 1. */
  isWritten(name: string): boolean
}

/** Throws unless it is a space that is open. */
export function insidesOf(space: unknown): SpaceInsides {
  const insides = (space as { [INSIDES]?: () => SpaceInsides } | undefined)?.[INSIDES]
  if (!insides) throw invalid('The first argument', 'a space, as from await openSpace()', space)
  return insides()
}
