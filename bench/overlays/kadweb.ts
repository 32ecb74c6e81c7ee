import { holdsCopy, type SimNode } from '@kadweb/sim'
import type { Member, StartOverlay } from './overlay.ts'

/** The shipped core with its default settings. Sharing writes the holder's address under an open key. */
export const kadweb: StartOverlay = async (world) => ({
  server: memberOf(await world.addServer()),
  join: async () => memberOf(await world.spawn()),
})

function memberOf(node: SimNode): Member {
  const { dht, host } = node
  return {
    host,
    async share(item) {
      await dht.put(item, String(host.index))
    },
    find: async (item) => (await dht.get(item))?.json<number>(),
    knows: (item) => holdsCopy(node, item),
    degree: () => dht.stats().links,
    stateEntries: () => dht.stats().contacts + dht.stats().records,
  }
}
