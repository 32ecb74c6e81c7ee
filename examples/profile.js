// A signed profile, edited from two devices: node examples/profile.js [SERVER]
import { createDht } from 'kadweb'

const [bootstrap = 'ws://localhost:4160'] = process.argv.slice(2)
const laptop = await createDht({ bootstrap })
const phone = await createDht({ bootstrap, writerKey: laptop.exportWriterKey() })
const visitor = await createDht({ bootstrap, client: true })
const owner = laptop.publicKey

async function update(device, change) {
  for (;;) {
    const current = await device.get('profile', { owner })
    const next = JSON.stringify({ ...current?.json(), ...change })
    try {
      return await device.put('profile', next, { owned: true, ifVersion: current?.version ?? 0 })
    } catch (error) {
      // The other device was quicker. Start again from what it wrote.
      if (error.code !== 'VERSION_CONFLICT') throw error
    }
  }
}

await Promise.all([update(laptop, { name: 'Alice' }), update(phone, { city: 'Oslo' })])

const { name, city } = (await visitor.get('profile', { owner })).json()
console.log(`${name} lives in ${city}`)

await Promise.all([laptop.close(), phone.close(), visitor.close()])
