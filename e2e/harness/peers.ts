import type { Dht, DhtOptions } from 'kadweb'
import type { Page } from 'playwright-core'

/** A node in a tab or in this process, behind one interface. */
export interface Peer {
  id: string
  publicKey: string
  /** Runs a function where the node is. It must not refer to anything outside itself. */
  run<Result, Input>(task: (dht: Dht, input: Input) => Result, input?: Input): Promise<Awaited<Result>>
  put(key: string, value: string): Promise<unknown>
  get(key: string): Promise<string | undefined>
  /** The ids that it has links to, over one transport or any. */
  linked(transport?: string): Promise<string[]>
}

export type Tab = Peer & { page: Page }

function peerWith(names: Pick<Peer, 'id' | 'publicKey'>, run: Peer['run']): Peer {
  return {
    id: names.id,
    publicKey: names.publicKey,
    run,
    put: (key, value) => run((dht, [key, value]) => dht.put(key, value), [key, value]),
    get: (key) => run(async (dht, key) => (await dht.get(key))?.text(), key),
    linked: (transport) =>
      run(
        (dht, name) => dht.links().flatMap((link) => (!name || link.transport === name ? link.id : [])),
        transport,
      ),
  }
}

export function nodePeer(dht: Dht): Peer {
  return peerWith(dht, async (task, input) => task(dht, input))
}

/** Starts a node in a page from `servePage`, as its global `dht`. Its warnings collect in `warnings`. */
export async function joinIn(page: Page, options: DhtOptions = {}): Promise<Tab> {
  const names = await page.evaluate(async (options) => {
    globalThis.dht = await kadweb.createDht(options)
    globalThis.warnings = []
    dht.on('warning', ({ code, message }) => warnings.push(`${code}: ${message}`))
    return { id: dht.id, publicKey: dht.publicKey }
  }, options)
  const run = (task, input) => page.evaluate(`(${task})(dht, ${JSON.stringify(input)})`)
  return { ...peerWith(names, run), page }
}
