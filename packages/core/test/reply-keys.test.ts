import { createHmac } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { nodeCrypto } from '../../kadweb/src/node-platform.ts'
import { hmac } from '../src/util/hmac.ts'
import { decode, encode } from '../src/wire/codec.ts'
import { envelope, REPLY_TYPE, STORE } from '../src/wire/messages.ts'
import { failure, holders, inner, intercept, network, SEEDED } from './support.ts'

/** A writer whose every packet passes through the server, which notes the proofs of the acknowledgements. */
async function writerBehindServer() {
  const { world, server, nodes, run } = await network(5, {}, { crypto: nodeCrypto })
  const client = { client: true, reachesOnlyServers: true }
  const site = { world, server, nodes, run, writer: await world.addNode(client), client }
  let proofs = []
  let keys = 0
  intercept(server, (message, packet, link) => {
    const isAcknowledgement =
      message.type === REPLY_TYPE && message.proof && decode(STORE.response, message.body)
    if (isAcknowledgement && packet.route.length === 1) proofs.push(message.proof)
    return site.tamper ? site.tamper(message, packet, link) : message
  })
  site.put = async () => {
    proofs = []
    await run(site.writer.dht.put(`key ${++keys}`, 'value'))
    await world.advance(2000)
    expect(holders(world, `key ${keys}`)).toHaveLength(7)
    return proofs.map(({ tag, exchangeKey }) => (tag ? 'tag' : exchangeKey ? 'key' : 'signature')).sort()
  }
  for (let round = 0; round < 2; round++) await site.put()
  return site
}

const five = (form) => Array(5).fill(form)

test('replicas that a writer has heard from acknowledge by a tag', async () => {
  const site = await writerBehindServer()
  expect(await site.put()).toEqual(five('tag'))
  expect(site.writer.dht.stats().invalid).toBe(0)
})

test('a replica that restarts signs for its new key once', async () => {
  const { world, nodes, put, writer } = await writerBehindServer()
  await world.close(nodes[0])
  await world.addNode({ storage: nodes[0].storage })
  await world.advance(10_000)
  expect(await put()).toEqual(['key', 'tag', 'tag', 'tag', 'tag'])
  expect(await put()).toEqual(five('tag'))
  expect(writer.dht.stats().invalid).toBe(0)
})

test('a writer that restarts is told the keys again', async () => {
  const site = await writerBehindServer()
  await site.world.close(site.writer)
  site.writer = await site.world.addNode({ ...site.client, storage: site.writer.storage })
  expect([await site.put(), await site.put(), await site.put()]).toEqual(
    ['signature', 'key', 'tag'].map(five),
  )
})

test('a forwarder can neither replay a tag for another write nor put in a key of its own', async () => {
  const site = await writerBehindServer()
  const { server, nodes, writer, run } = site
  const heard = []
  site.tamper = (message, packet, link) => {
    if (message.proof?.tag) heard.push({ message, origin: packet.path[0] ?? link.id })
    return message
  }
  await site.put()
  const exchangeKey = (await inner(server).rpc.proofs.keys.exchange).publicKey
  site.tamper = (request, _, link) => {
    if (request.type !== STORE.type) return request
    const send = (origin, message) => {
      const payload = encode(envelope, { ...message, id: request.id })
      link.send({ mode: 'route', target: '', route: [], path: [origin], detours: 0, payload })
    }
    for (const { message, origin } of heard) send(origin, message)
    for (const { local } of nodes.map(inner)) {
      const proof = { publicKey: local.signer.publicKey, signature: new Uint8Array(64), exchangeKey }
      send(local.id, { ...heard[0].message, proof })
    }
  }
  expect((await run(failure(writer.dht.put('other', 'value')))).code).toBe('TIMEOUT')
  expect(writer.dht.stats().invalid).toBeGreaterThanOrEqual(10)
})

test('a keyring with a key of low order gets signed acknowledgements', async () => {
  const site = await writerBehindServer()
  site.tamper = (message, packet) => {
    if (packet.keyring) packet.keyring = { ...packet.keyring, exchangeKey: new Uint8Array(32) }
    return message
  }
  expect(await site.put()).toEqual(five('key'))
})

test('the tags are HMAC-SHA-256', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 64 }), fc.uint8Array({ maxLength: 300 }), (key, message) =>
      createHmac('sha256', key)
        .update(message)
        .digest()
        .equals(hmac(nodeCrypto, key, message)),
    ),
    SEEDED,
  )
})
