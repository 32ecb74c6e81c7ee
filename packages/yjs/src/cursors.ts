// Awareness. Each provider speaks for one client, and nobody for another's.
import { encode, utf8 } from '@kadweb/core/toolkit'
import { type Awareness, applyAwarenessUpdate, removeAwarenessStates } from 'y-protocols/awareness'
import type { Context } from './context.ts'
import { awarenessUpdate, type Cursor } from './format.ts'
import { MAX_CURSOR_BYTES } from './limits.ts'

/** A provider on another node. */
export interface Speaker {
  readonly peer: { readonly isWriter: boolean }
  client?: number | undefined
}

function isState(json: string): boolean {
  try {
    return typeof JSON.parse(json) === 'object'
  } catch {
    return false
  }
}

export class Cursors {
  readonly #context: Context
  readonly #awareness: Awareness
  readonly #speakers = new Map<number, Speaker>()

  constructor(context: Context, awareness: Awareness, onMove: () => void) {
    this.#context = context
    this.#awareness = awareness
    const listener = (change: Record<string, number[]>): void => {
      if (Object.values(change).some((clients) => clients.includes(awareness.clientID))) onMove()
    }
    // y-protocols ignores a state whose clock is 0.
    if (awareness.meta.get(awareness.clientID)?.clock === 0)
      awareness.setLocalState(awareness.getLocalState())
    awareness.on('update', listener)
    context.stopped.on(() => awareness.off('update', listener))
  }

  get own(): Cursor | undefined {
    const { clientID: client, meta } = this.#awareness
    try {
      const state = JSON.stringify(this.#awareness.getLocalState())
      if (utf8(state).length <= MAX_CURSOR_BYTES)
        return { client, clock: meta.get(client)?.clock ?? 0, state }
      this.#context.warn(
        'VALUE_TOO_LARGE',
        `has an awareness state of over ${MAX_CURSOR_BYTES} bytes, which is not sent`,
      )
    } catch (cause) {
      this.#context.warn('INVALID_ARGUMENT', 'has an awareness state that cannot be sent as JSON', cause)
    }
    return undefined
  }

  receive(speaker: Speaker, cursor: Cursor): void {
    const { client, state } = cursor
    const rival = this.#speakers.get(client)
    if (client === this.#awareness.clientID || !isState(state)) return
    if (rival !== speaker) {
      // Clients prove nothing, so the first to name one has it. Only a reader has to give way, to a writer.
      if (rival && (rival.peer.isWriter || !speaker.peer.isWriter)) return
      for (const former of [rival, speaker]) if (former) this.forget(former)
      this.#speakers.set(client, speaker)
      speaker.client = client
    }
    this.#tell(() =>
      applyAwarenessUpdate(this.#awareness, encode(awarenessUpdate, [cursor]), this.#context.origin),
    )
  }

  forget(speaker: Speaker): void {
    const { client } = speaker
    if (client === undefined) return
    speaker.client = undefined
    this.#speakers.delete(client)
    this.#tell(() => removeAwarenessStates(this.#awareness, [client], this.#context.origin))
    // Or its state would be taken for old when it returns.
    this.#awareness.meta.delete(client)
  }

  #tell(work: () => void): void {
    try {
      work()
    } catch (cause) {
      this.#context.warn('INVALID_ARGUMENT', 'has an awareness listener that failed', cause)
    }
  }
}
