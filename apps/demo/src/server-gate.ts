import { type Connection, type Transport, webrtc, websocket } from 'kadweb'

/** Stands between the page's nodes and their WebSockets, so that one switch cuts them all. */
export class ServerGate {
  readonly #connections = new Set<Connection>()
  readonly #opened = new EventTarget()
  #open = true

  get open(): boolean {
    return this.#open
  }

  set open(open: boolean) {
    this.#open = open
    if (open) this.#opened.dispatchEvent(new Event('open'))
    else for (const connection of this.#connections) connection.close()
  }

  /** The `transports` option for one node. */
  transports(): Transport[] {
    const inner = websocket()
    const dial: Transport['dial'] = async (address, options) => {
      // A dial that waits, where it could fail, goes through the moment that the gate opens.
      if (!this.#open) await this.#whenOpen(options.signal)
      const connection = await inner.dial?.(address, options)
      if (connection && this.#open) return this.#track(connection)
      connection?.close()
      throw new Error('the link to the server is switched off')
    }
    return [{ ...inner, dial }, webrtc()]
  }

  #whenOpen(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#opened.addEventListener('open', () => resolve(), { once: true, signal })
      signal.addEventListener('abort', () => reject(signal.reason))
    })
  }

  #track(connection: Connection): Connection {
    this.#connections.add(connection)
    const start = connection.start.bind(connection)
    connection.start = (onFrame, onClose) =>
      start(onFrame, (cause) => {
        this.#connections.delete(connection)
        onClose(cause)
      })
    return connection
  }
}
