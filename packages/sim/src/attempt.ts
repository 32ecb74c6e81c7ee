import type { Connection } from '@kadweb/core'
import type { Host } from './host.ts'

/** One host's wait for a connection. It ends once: by success, failure, abort or the host's death. */
export class Attempt {
  private waiting:
    | { resolve(connection: Connection): void; reject(error: unknown): void; cleanUp(): void }
    | undefined

  constructor(readonly host: Host) {}

  get isWaiting(): boolean {
    return this.waiting !== undefined
  }

  wait(
    signal: AbortSignal,
    timeoutMs: number,
    timeoutMessage: string,
    onEnd?: () => void,
  ): Promise<Connection> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted()
      const timer = this.host.after(timeoutMs, () => this.fail(new Error(timeoutMessage)))
      const abort = (): void => this.fail(signal.reason)
      const cleanUp = (): void => {
        this.waiting = undefined
        timer.cancel()
        signal.removeEventListener('abort', abort)
        this.host.onDeath.delete(cleanUp)
        onEnd?.()
      }
      signal.addEventListener('abort', abort)
      this.host.onDeath.add(cleanUp)
      this.waiting = { resolve, reject, cleanUp }
    })
  }

  succeed(connection: Connection): void {
    if (!this.waiting) connection.close()
    this.waiting?.resolve(connection)
    this.waiting?.cleanUp()
  }

  fail(error: unknown): void {
    this.waiting?.reject(error)
    this.waiting?.cleanUp()
  }
}
