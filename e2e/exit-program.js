// Uses WebRTC through the built package, closes, and must then end by itself.
import { setTimeout } from 'node:timers/promises'
import { createDht } from '../dist/node.js'

const first = await createDht({ listen: { port: 0 } })
const peers = await Promise.all([1, 2, 3, 4].map(() => createDht({ bootstrap: first.addresses })))
while (!peers.every((peer) => peer.links().some((link) => link.transport === 'webrtc'))) await setTimeout(10)
await peers[0].put('key', 'value')
console.log((await peers[1].get('key')).text())
await Promise.all([first, ...peers].map((dht) => dht.close()))
