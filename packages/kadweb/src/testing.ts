import { randomInt } from 'node:crypto'
import { type CoreOptions, type Dht, whenSettled } from '@kadweb/core'
import { createDht, websocket } from './node.ts'
import { checkOptions, invalid } from './options.ts'

/** Given to every node. */
export type TestnetOptions = Omit<CoreOptions, 'bootstrap' | 'client' | 'waitForNetwork'>

export interface Testnet {
  nodes: Dht[]
  /** For the `bootstrap` option of further nodes, in Node or in a browser. */
  bootstrap: string[]
  /** Closes every node. */
  close(): Promise<void>
}

const BOOTSTRAP_NODES = 3
const OWN_OPTIONS = ['bootstrap', 'client', 'waitForNetwork', 'listen', 'storage', 'transports']

/**
 * Starts real nodes on loopback WebSockets, and resolves once all have found their place.
 *
 * @example
 * ```ts
 * const { nodes, close } = await createTestnet(10)
 * await nodes[0].put('greeting', 'hello')
 * console.log((await nodes[9].get('greeting'))?.text())
 * await close()
 * ```
 */
export async function createTestnet(size: number, options: TestnetOptions = {}): Promise<Testnet> {
  if (!Number.isInteger(size) || size < 1) {
    throw invalid(`A testnet's size must be a whole number from 1 up, not ${String(size)}.`)
  }
  checkOptions(options)
  const taken = OWN_OPTIONS.find((name) => name in options)
  if (taken)
    throw invalid(`createTestnet sets ${taken} itself. Add such a node with createDht({ bootstrap }).`)

  const nodes: Dht[] = []
  const close = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node.close()))
  }
  try {
    while (nodes.length < size) {
      const bootstrap = nodes.length > 0 ? nodes[randomInt(nodes.length)]?.addresses : undefined
      const node = await createDht({
        ...options,
        bootstrap,
        transports: [websocket({ listen: { port: 0 } })],
      })
      nodes.push(node)
      await whenSettled(node)
    }
  } catch (error) {
    await close()
    throw error
  }
  return {
    nodes: [...nodes],
    bootstrap: nodes.slice(0, BOOTSTRAP_NODES).flatMap((node) => node.addresses),
    close,
  }
}
