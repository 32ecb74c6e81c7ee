// A chat room with history: node examples/chat.js NAME [SERVER]
import { createInterface } from 'node:readline'
import { createDht } from 'kadweb'

const [name = 'anonymous', bootstrap = 'ws://localhost:4160'] = process.argv.slice(2)
const dht = await createDht({ bootstrap })

// Anyone can write here, so what comes back is shown as text and nothing else.
const harmless = (text) => text.replace(/\p{Cc}/gu, ' ')

async function show() {
  // First the history, oldest first, then each new message as it is written.
  for await (const entry of dht.watch('chat/lobby')) {
    if (!entry.deleted) console.log(harmless(entry.text()))
  }
}
const shown = show()

// An open key holds one entry for each writer and item, so each message gets an item of its own.
for await (const line of createInterface({ input: process.stdin })) {
  await dht.put('chat/lobby', `${name}: ${line}`, { item: crypto.randomUUID(), ttlMs: 24 * 3600_000 })
}

await dht.close()
await shown
