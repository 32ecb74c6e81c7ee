/** As much of a Node stream as simple-peer needs when nobody pipes or writes to it: its events. */
exports.Duplex = class {
  _readableState = { ended: true }
  _writableState = { finished: true }
  #listeners = new Map()

  on(name, listener, once = false) {
    this.#listeners.set(name, new Map(this.#listeners.get(name)).set(listener, once))
    return this
  }

  once(name, listener) {
    return this.on(name, listener, true)
  }

  removeListener(name, listener) {
    this.#listeners.get(name)?.delete(listener)
    return this
  }

  emit(name, ...values) {
    for (const [listener, once] of this.#listeners.get(name) ?? []) {
      if (once) this.removeListener(name, listener)
      listener(...values)
    }
  }

  push(data) {
    this.emit('data', data)
  }
}
