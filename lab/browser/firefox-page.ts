// Firefox is not driven from outside. It reports through the network that it joins.
import { createDht, webrtc } from 'kadweb'
import { negotiated, storageChecks, transportChecks } from '../../packages/core/test/conformance/index.ts'
import { browserCrypto } from '../../packages/kadweb/src/browser-platform.ts'
import { cryptoAnswers } from '../../packages/kadweb/test/crypto-checks.ts'
import { indexedDbStorage } from '../../packages/storage-indexeddb/src/index.ts'

const failures: string[] = []
const note = (name: string) => (error: unknown) => failures.push(`${name}: ${error}`)
for (const { name, run } of transportChecks) await run(negotiated(webrtc(), webrtc())).catch(note(name))
for (const { name, run } of storageChecks) await run(() => indexedDbStorage(name)).catch(note(name))

const pair = await Promise.all([createDht({ storage: 'pair' }), createDht({ storage: 'pair' })])
const dht = await createDht({ bootstrap: new URLSearchParams(location.search).getAll('bootstrap') })
dht.on('channel', async (channel) => {
  for await (const message of channel) await channel.send(message)
})
const report = {
  id: dht.id,
  failures,
  crypto: await cryptoAnswers(await browserCrypto()),
  pair: [new Set(pair.map(({ id }) => id)).size, new Set(pair.map(({ publicKey }) => publicKey)).size],
}
await dht.put('report', JSON.stringify(report))
for await (const entry of dht.watch('to Firefox')) await dht.put('from Firefox', entry.value)
