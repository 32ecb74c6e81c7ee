// For entries that keep their data in a space. No part of the API.
import { invalid } from '@kadweb/core/toolkit'
import type { SpaceLog } from './log.ts'
import type { Session } from './session.ts'

export type { Base } from './base/base.ts'
export { type Content, LoggedDocument, TICKET_BYTES } from './document.ts'
export type { Feed } from './feed.ts'
export { viewOf } from './log-view.ts'
export type { Session, SpaceLog }

/** Names the method of a `Space` that gives its insides. Registered, as the space may come from another bundle. */
export const INSIDES = /* @__PURE__ */ Symbol.for('kadweb.space')

export interface SpaceInsides {
  session: Session
  /** Each `kind` has names of its own, apart from the app's. */
  log(kind: string, name: string): SpaceLog
  /** The date of a name's last put or delete in the map since format 1, or 0. */
  writtenAt(name: string): number
  /** Deletes a name of the map. What cannot be written shows in the space's status. */
  mark(name: string): void
}

/** Throws unless it is a space that is open. */
export function insidesOf(space: unknown): SpaceInsides {
  const insides = (space as { [INSIDES]?: () => SpaceInsides } | undefined)?.[INSIDES]
  if (!insides) throw invalid('The first argument', 'a space, as from await openSpace()', space)
  return insides()
}
