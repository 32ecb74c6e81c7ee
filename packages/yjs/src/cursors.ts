// Awareness, as the log's signals. Each provider speaks for one client, and nobody for another's.
import { decode, encode, list, struct, text, uint, utf8 } from '@kadweb/core/toolkit'
import type { LoggedDocument } from '@kadweb/spaces/internal'
import { type Awareness, applyAwarenessUpdate, removeAwarenessStates } from 'y-protocols/awareness'

const MAX_STATE_BYTES = 64 * 1024

const cursor = struct({ client: uint(), state: text(MAX_STATE_BYTES) })
/** As y-protocols encodes it. */
const awarenessUpdate = list(struct({ client: uint(), clock: uint(), state: text(MAX_STATE_BYTES) }), 1)

function isState(json: string): boolean {
  try {
    return JSON.parse(json) instanceof Object
  } catch {
    return false
  }
}

export class Cursors {
  readonly #document: LoggedDocument
  readonly #awareness: Awareness
  readonly #origin: unknown
  /** What each signal says. */
  readonly #said = new WeakMap<object, { client: number; state: string } | undefined>()
  /** By client. */
  readonly #shown = new Map<number, { seat: string; state: string }>()
  #sent: string | undefined
  readonly #onUpdate = (): void => queueMicrotask(() => this.#send())

  constructor(document: LoggedDocument, awareness: Awareness, origin: unknown) {
    this.#document = document
    this.#awareness = awareness
    this.#origin = origin
    awareness.on('update', this.#onUpdate)
    this.#onUpdate()
  }

  /** Brings the awareness in line with the others' signals. */
  refresh(): void {
    const awareness = this.#awareness
    const wanted = new Map<number, { seat: string; state: string }>()
    for (const [seat, signal] of this.#document.others) {
      if (!this.#said.has(signal)) {
        const given = decode(cursor, signal.state)
        this.#said.set(signal, given && isState(given.state) ? given : undefined)
      }
      const said = this.#said.get(signal)
      if (!said || said.client === awareness.clientID) continue
      // Clients prove nothing, so the first to name one has it.
      if (!wanted.has(said.client) || this.#shown.get(said.client)?.seat === seat)
        wanted.set(said.client, { seat, state: said.state })
    }
    this.#forget([...this.#shown.keys()].filter((client) => !wanted.has(client)))
    for (const [client, { seat, state }] of wanted) {
      if (this.#document.isStopped) return
      const isShown = this.#shown.get(client)?.state === state && awareness.states.has(client)
      this.#shown.set(client, { seat, state })
      if (isShown) continue
      const clock = (awareness.meta.get(client)?.clock ?? 0) + 1
      this.#tell(() =>
        applyAwarenessUpdate(awareness, encode(awarenessUpdate, [{ client, clock, state }]), this.#origin),
      )
      // A signal ends when its sender goes. Awareness would time it out, as a hidden tab's timers cannot renew it.
      if (this.#shown.has(client)) awareness.meta.set(client, { clock, lastUpdated: Infinity })
    }
  }

  stop(): void {
    this.#awareness.off('update', this.#onUpdate)
    this.#forget([...this.#shown.keys()])
  }

  #send(): void {
    const document = this.#document
    let state = 'null'
    try {
      const json = JSON.stringify(this.#awareness.getLocalState())
      if (json === this.#sent) return
      if (utf8(json).length <= MAX_STATE_BYTES) state = json
      else
        document.warn(
          'VALUE_TOO_LARGE',
          `has an awareness state of over ${MAX_STATE_BYTES} bytes, which is not sent`,
        )
    } catch (cause) {
      document.warn('INVALID_ARGUMENT', 'has an awareness state that cannot be sent as JSON', cause)
    }
    if (state !== this.#sent) document.show(encode(cursor, { client: this.#awareness.clientID, state }))
    this.#sent = state
  }

  #forget(clients: number[]): void {
    for (const client of clients) this.#shown.delete(client)
    this.#tell(() => removeAwarenessStates(this.#awareness, clients, this.#origin))
    for (const client of clients) this.#awareness.meta.delete(client)
  }

  #tell(work: () => void): void {
    this.#document.attempt('INVALID_ARGUMENT', 'has an awareness listener that failed', work)
  }
}
