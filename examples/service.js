// A service that is found by its name: node examples/service.js [SERVER]
import { createDht } from 'kadweb'

const [bootstrap = 'ws://localhost:4160'] = process.argv.slice(2)
const decoder = new TextDecoder()

const service = await createDht({ bootstrap })
service.accept('shout/1', async (channel) => {
  try {
    for await (const message of channel) await channel.send(decoder.decode(message).toUpperCase())
  } catch (error) {
    console.error(`Lost ${channel.peer}: ${error.code}`)
  }
})
await service.announce('services/shout')

// The caller could as well be a browser tab. It knows the name and nothing else.
const caller = await createDht({ bootstrap, client: true })
const [provider] = await caller.findPeers('services/shout')
const channel = await caller.connect(provider, { protocol: 'shout/1' })
await channel.send('hello')
for await (const reply of channel) {
  console.log(decoder.decode(reply))
  await channel.close()
}

await Promise.all([caller.close(), service.close()])
