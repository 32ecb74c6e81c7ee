import type { Edge } from './edge.ts'
import { Inbox } from './inbox.ts'
import { Log } from './log.ts'
import type { Card, State, Tag } from './wire.ts'

/** One stay of one node in the room, and what this node holds of it. A reload makes a new one. */
export class Member {
  readonly tag: Tag
  readonly log = new Log()
  readonly inbox: Inbox
  /** Whether the app has it in `peers`. */
  isPresent = false
  /** The member before it on a chain of edges from this node. */
  via: Member | undefined
  /** Since when no such chain has led to it. */
  lostAt: number | undefined
  /** The app has seen it leave, and no part has come since. Its log may then start anew. */
  wasAway = false
  /** The edge that told of it, until it is first present. */
  introducer: Edge | undefined
  /** The edge that its news comes over first. */
  parent: Edge | undefined
  newsAt = 0
  partAt = 0
  unmutedAt = Number.NEGATIVE_INFINITY

  constructor(
    readonly id: string,
    readonly card: Card,
    public state: State,
    self?: Tag,
  ) {
    this.tag = state.tag
    this.inbox = new Inbox(self ?? this.tag)
  }
}
