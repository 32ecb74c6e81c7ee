// A site as people have it: a server, and peers behind uplinks that the kernel shapes.
import { serve } from '../../apps/server/test/harness.ts'
import { type Host, RATES, shapeUplink } from './hosts.ts'
import { internet } from './network.ts'
import { joinNetwork, nodePeer } from './peers.ts'

export const PEERS = 24

export async function shapedSite() {
  const net = await internet()
  const hosts = [await net.host()]
  const { address } = await serve(['--host', hosts[0].ip], hosts[0])
  async function addHost(bitsPerSecond: number): Promise<Host> {
    const host = await net.host()
    shapeUplink(host, bitsPerSecond)
    hosts.push(host)
    return host
  }
  const peers = []
  for (let index = 0; index < PEERS; index++) {
    peers.push(nodePeer(await addHost(RATES[index % RATES.length])))
    await joinNetwork(peers[index], address)
  }
  return { address, hosts, peers, addHost }
}
