/** What lies between the sockets of one network: it counts messages, delays them, and silences nodes. */
export const wire = {
  oneWayMs: 0,
  messages: 0,
  silent: new Set<number>(),

  /** `to` is left out where the receiving end checks for itself. */
  carry(from: number, to: number | undefined, send: () => void): void {
    if (wire.silent.has(from)) return
    wire.messages++
    if (to !== undefined && wire.silent.has(to)) return
    if (wire.oneWayMs === 0) send()
    else setTimeout(send, wire.oneWayMs)
  },
}

const FIRST_PORT = 20_000

/** The namespace is ours alone, but the networks in it must not share ports. */
export function portsOf(network: number): { of(node: number): number; nodeAt(port: number): number } {
  const first = FIRST_PORT + network * 2000
  return { of: (node) => first + node, nodeAt: (port) => port - first }
}

export const MAX_NODES = 2000
