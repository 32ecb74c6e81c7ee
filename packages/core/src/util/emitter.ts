/** One kind of event with any number of listeners. */
export class Emitter<T = void> {
  readonly #listeners = new Set<(event: T) => void>()

  get listened(): boolean {
    return this.#listeners.size > 0
  }

  on(listener: (event: T) => void): () => void {
    this.#listeners.add(listener)
    return () => void this.#listeners.delete(listener)
  }

  emit(event: T): void {
    for (const listener of this.#listeners) listener(event)
  }

  /** Resolves at the next event. */
  next(): Promise<T> {
    return new Promise((resolve) => {
      const stop = this.on((event) => {
        stop()
        resolve(event)
      })
    })
  }
}
