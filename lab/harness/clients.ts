import { expect } from 'vitest'
import { nodePeer } from './peers.ts'

export const PROCESSES = 2

/**
 * Joins clients, which a server may not shed. Each is a whole node that writes and watches.
 * A process has them as the global `nodes`, and counts their closed links in `lost`.
 */
export async function joinClients(bootstrap: string, count: number, valueBytes: number) {
  const crowds = Array.from({ length: PROCESSES }, () => nodePeer())
  const everyCrowd = (body, argument?) => Promise.all(crowds.map((crowd) => crowd(body, argument)))
  await everyCrowd(
    async ([bootstrap, count, valueBytes]) => {
      Object.assign(globalThis, { nodes: [], lost: 0 })
      let left = count
      const joinInTurn = async () => {
        while (left-- > 0) {
          const dht = await kadweb.createDht({ bootstrap, client: true, transports: [kadweb.websocket()] })
          dht.on('unlink', () => lost++)
          await dht.put(dht.id, new Uint8Array(valueBytes))
          await dht.watch(dht.id).next()
          nodes.push(dht)
        }
      }
      await Promise.all(Array.from({ length: 4 }, joinInTurn))
    },
    [bootstrap, count / PROCESSES, valueBytes],
  )
  const offline = () => everyCrowd(() => nodes.filter((dht) => dht.status !== 'online').length)
  const allOnline = async (timeout: number) => {
    await expect.poll(offline, { timeout, interval: 1000 }).toEqual(Array(PROCESSES).fill(0))
  }
  return { crowds, everyCrowd, allOnline }
}
