// Nodes on real loopback sockets, each behind an uplink of limited speed that its connections share.
import { createDht, websocket } from 'kadweb'
import { fetchFile, shareFile } from 'kadweb/files'
import { onTestFinished } from 'vitest'

const TICK_MS = 10

function limited(transport, bytesPerSecond: number) {
  const lanes = new Set<{ inner; frames: Uint8Array[]; bytes: number; credit: number }>()
  let last = performance.now()
  const timer = setInterval(() => {
    const now = performance.now()
    let budget = (bytesPerSecond * (now - last)) / 1000
    last = now
    // Equal shares, as TCP would give; what one lane does not need goes to the others.
    const busy = [...lanes].filter(({ bytes }) => bytes > 0).sort((a, b) => a.bytes - b.bytes)
    for (const [index, lane] of busy.entries()) {
      const share = Math.min(lane.bytes, Math.floor(budget / (busy.length - index)))
      budget -= share
      lane.bytes -= share
      lane.credit += share
      while (lane.frames[0]?.length <= lane.credit) {
        lane.credit -= lane.frames[0].length
        lane.inner.send(lane.frames.shift())
      }
    }
  }, TICK_MS)
  const wrap = (inner) => {
    const lane = { inner, frames: [], bytes: 0, credit: 0 }
    lanes.add(lane)
    return {
      start: (...listeners) => inner.start(...listeners),
      send(frame) {
        lane.frames.push(frame)
        lane.bytes += frame.length
      },
      get bufferedBytes() {
        return lane.bytes
      },
      close() {
        lanes.delete(lane)
        inner.close()
      },
    }
  }
  return {
    name: transport.name,
    schemes: transport.schemes,
    listen: (onConnection) => transport.listen((connection) => onConnection(wrap(connection))),
    dial: async (address, options) => wrap(await transport.dial(address, options)),
    async close() {
      await transport.close()
      clearInterval(timer)
    },
  }
}

export async function limitedNodes(count: number, bytesPerSecond: number) {
  const nodes = []
  onTestFinished(() => Promise.all(nodes.map((node) => node.close())).then(() => {}))
  while (nodes.length < count) {
    const transports = [limited(websocket({ listen: { port: 0 } }), bytesPerSecond)]
    nodes.push(await createDht({ bootstrap: nodes[0]?.addresses, transports }))
  }
  return nodes
}

/** One node shares a file, and eight fetch it at the same time. */
export async function flashCrowd(file: File, bytesPerSecond: number) {
  const [sharer, ...downloaders] = await limitedNodes(9, bytesPerSecond)
  const { hash } = await shareFile(sharer, file)
  const before = sharer.stats().bytesSent
  const startedAt = performance.now()
  const copies = await Promise.all(downloaders.map((node) => fetchFile(node, hash)))
  return {
    copies,
    /** All that it sent, the DHT's own traffic included, in file sizes. */
    uploaded: (sharer.stats().bytesSent - before) / file.size,
    seconds: (performance.now() - startedAt) / 1000,
  }
}
