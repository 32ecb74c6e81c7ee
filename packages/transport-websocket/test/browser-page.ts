import { transportChecks } from '../../core/test/conformance/index.ts'
import { websocket } from '../src/browser.ts'

let pairs = 0

/** A page cannot listen, so both ends dial a relay, which joins the two sockets that name one path. */
export function runCheck(name: string, relay: string): Promise<void> {
  const transports = [websocket(), websocket()] as const
  const connect = (signal: AbortSignal) => {
    const address = `${relay}/${pairs++}`
    return Promise.all(transports.map((transport) => transport.dial(address, { signal, reach: 'loopback' })))
  }
  return transportChecks.find((check) => check.name === name).run({ transports, connect })
}

export function dialError(address: string, reach = 'loopback'): Promise<string> {
  return websocket()
    .dial(address, { signal: new AbortController().signal, reach })
    .then(
      () => 'connected',
      (error) => error.message,
    )
}
