import type { Id } from '../addressing/id.ts'
import type { TraceStep } from '../contract/trace.ts'

/** One call of the API, or one piece of upkeep, as the code that carries it out sees it. */
export interface Operation {
  /** Set once the caller has given up. Work that outlives a successful call goes on. */
  readonly abandoned: boolean
  /** Set once a write's record has left this node. */
  mayBeStored?: boolean | undefined
  /** Restarts the deadline, for work that is long but getting on. A replica's answer does so once a call, and k of them at most. */
  progressed?(replica?: Id): void
  /** Present only while somebody listens. */
  readonly trace?: ((step: TraceStep) => void) | undefined
}

export const BACKGROUND: Operation = { abandoned: false }
