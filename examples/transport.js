// A custom transport over MessageChannel, as between workers: node examples/transport.js
import { createDht } from 'kadweb'

const listeners = new Map()

function connectionOver(port) {
  return {
    bufferedBytes: 0,
    start(onFrame, onClose) {
      port.addEventListener('close', () => onClose())
      port.addEventListener('message', ({ data }) => onFrame(data))
      port.start()
    },
    // A frame may be a view of a larger buffer, which postMessage would send whole.
    send: (frame) => port.postMessage(frame.slice()),
    close: () => port.close(),
  }
}

function portTransport(name) {
  const address = `port://${name}`
  return {
    name: 'port',
    schemes: ['port'],
    async listen(onConnection) {
      listeners.set(address, onConnection)
      return [address]
    },
    async dial(remote) {
      const accept = listeners.get(remote)
      if (!accept) throw new Error('nobody listens there')
      const { port1, port2 } = new MessageChannel()
      accept(connectionOver(port2))
      return connectionOver(port1)
    },
    async close() {
      listeners.delete(address)
    },
  }
}

const first = await createDht({ transports: [portTransport('first')] })
const second = await createDht({ transports: [portTransport('second')], bootstrap: first.addresses })

await first.put('greeting', 'hello')
console.log(`${(await second.get('greeting')).text()} over ${second.links()[0].transport}`)

await Promise.all([first.close(), second.close()])
