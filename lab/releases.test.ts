// Open tabs outlive a deployment, so nodes of a release and of today share one network, whichever the server is.
import { describe, expect, test } from 'vitest'
import { CLI, launch } from '../apps/server/test/harness.ts'
import { inRoot } from '../scripts/paths.js'
import { builtRelease, RELEASES } from '../scripts/releases.js'
import { nodePeer } from './harness/peers.ts'

const PEERS = 10
const CLIENTS = 2
const ROUTERS = PEERS - CLIENTS
const SIZES = [10, 3000, 60_000]

async function mixedNetwork(release: string, serverDist: string, k = 4) {
  const server = launch([CLI[0], `${serverDist}/cli.js`, 'serve', '--port', '0', '--json'])
  await expect.poll(server.stdout).toMatch(/\n$/)
  const address = JSON.parse(server.stdout()).listening.at(-1)
  const peers = []
  let writerKey: string | undefined
  for (let index = 0; index < PEERS; index++) {
    const dist = index % 2 ? inRoot('dist') : release
    const run = nodePeer(undefined, { LAB_DIST: dist })
    // With few links and replicas, each kind of node forwards for the other. Routing may take all of so few
    // places, so one router of each kind has room for the clients, which would otherwise hold only the server.
    const maxLinks = index === ROUTERS - 2 || index === ROUTERS - 1 ? PEERS : 5
    const id = await run(
      async (options) => {
        globalThis.dht = await kadweb.createDht(options)
        return dht.id
      },
      { bootstrap: address, writerKey, k, maxLinks, client: index >= ROUTERS },
    )
    peers.push({ run, id })
    writerKey ??= await run(() => dht.exportWriterKey())
  }
  for (const { run } of peers.slice(0, ROUTERS))
    await expect.poll(() => run(() => dht.stats().serving)).toBe(true)
  return { server, peers }
}

const everyone = (peers, body, argument) => Promise.all(peers.map(({ run }) => run(body, argument)))

async function shareRecords(peers, round: string) {
  await everyone(
    peers,
    (key) => {
      const seen = new Set()
      globalThis.seen = seen
      void (async () => {
        for await (const entry of dht.watch(key)) seen.add(entry.deleted ? 'deleted' : entry.value.length)
      })().catch(() => {})
    },
    round,
  )
  for (const [index, { run }] of [...peers.slice(0, 2), ...peers.slice(ROUTERS)].entries()) {
    for (const size of SIZES.map((size) => size + index)) {
      const hash = await run(
        async ({ key, size }) => {
          const value = crypto.getRandomValues(new Uint8Array(size))
          await dht.put(key, value, { item: 'one' })
          return (await dht.putImmutable(value)).hash
        },
        { key: round, size },
      )
      const read = async ({ key, hash }) => [
        (await dht.get(key))?.value.length,
        (await dht.getImmutable(hash))?.length,
      ]
      expect(await everyone(peers, read, { key: round, hash })).toEqual(peers.map(() => [size, size]))
      await expect
        .poll(() => everyone(peers, (size) => seen.has(size), size), { timeout: 5000 })
        .not.toContain(false)
    }
    await run((key) => dht.delete(key, { item: 'one' }), round)
    expect(await everyone(peers, async (key) => (await dht.getAll(key)).length, round)).toEqual(
      peers.map(() => 0),
    )
  }
}

describe.for(RELEASES)('beside nodes of %s', (commit) => {
  test.for(['its', "today's"])('with %s server, everything works both ways', async (whose) => {
    const release = builtRelease(commit)
    const { server, peers } = await mixedNetwork(release, whose === 'its' ? release : inRoot('dist'))
    await shareRecords(peers, 'with the server')

    // One of each kind at a time: all peers share this machine's cores, and every call has a deadline.
    for (let first = 0; first < PEERS; first += 2) {
      await everyone(peers.slice(first, first + 2), () =>
        Promise.all(
          Array.from({ length: 20 }, (_, line) => dht.put('chat', 'hello', { item: `${dht.id} ${line}` })),
        ),
      )
    }
    expect(await everyone(peers, async () => (await dht.getAll('chat')).length)).toEqual(
      peers.map(() => 20 * PEERS),
    )

    // A write that the next racer builds on before it is confirmed cannot know its fate, so each looks for its own name.
    await everyone(peers, async () => {
      const retry = (error) =>
        error.code === 'VERSION_CONFLICT' || error.mayBeStored ? false : Promise.reject(error)
      for (;;) {
        const entry = await dht.get('names')
        const names = JSON.parse(entry?.text() ?? '[]')
        if (names.includes(dht.id)) return
        const put = dht.put('names', JSON.stringify([...names, dht.id]), { ifVersion: entry?.version ?? 0 })
        if (await put.catch(retry)) return
      }
    })
    expect(await everyone(peers, async () => JSON.parse((await dht.get('names')).text()).sort())).toEqual(
      peers.map(() => peers.map(({ id }) => id).sort()),
    )

    await everyone(peers, async () => {
      dht.on('channel', async (channel) => {
        for await (const message of channel) await channel.send(message)
      })
      await dht.announce('room')
    })
    for (const [index, { run }] of peers.entries()) {
      expect((await run(async () => await dht.findPeers('room'))).length).toBe(PEERS - 1)
      const echoed = await run(
        async (id) => {
          const channel = await dht.connect(id)
          await channel.send(new Uint8Array(300_000))
          for await (const echo of channel) return echo.length
        },
        peers[(index + 1) % PEERS].id,
      )
      expect(echoed).toBe(300_000)
    }

    for (const [from, to] of [peers.slice(0, 2), peers.slice(2, 4).reverse()]) {
      const hash = await from.run(
        async (id) => (await files.shareFile(dht, new File([id.repeat(50_000)], 'a.txt'))).hash,
        from.id,
      )
      expect(await to.run(async (hash) => (await files.fetchFile(dht, hash)).size, hash)).toBe(2_000_000)
    }

    const routers = peers.slice(0, ROUTERS).map(({ id }) => id)
    const holdsRouter = (routers) => dht.links().some(({ id }) => routers.includes(id))
    await expect.poll(() => everyone(peers, holdsRouter, routers)).not.toContain(false)
    await server.stop()
    await shareRecords(peers, 'without it')
  })
})

test.for(RELEASES)('a space is whole among nodes of %s, with its server', async (commit) => {
  const release = builtRelease(commit)
  const { peers } = await mixedNetwork(release, release, 20)
  const [writer, ...readers] = peers.filter((_, index) => index % 2)
  const link = await writer.run(async () => {
    globalThis.space = await spaces.createSpace(dht)
    await Promise.all([0, 3000, 65_536].map((size) => space.put(`${size}`, new Uint8Array(size))))
    await space.synced()
    return space.readLink
  })
  await everyone(
    readers,
    async (link) => void Object.assign(globalThis, { space: await spaces.openSpace(dht, link) }),
    link,
  )
  const sizes = () => everyone(readers, async () => (await space.list()).map(({ value }) => value.length))
  expect(await sizes()).toEqual(readers.map(() => [0, 3000, 65_536]))
  await writer.run(() => space.delete('3000'))
  await expect.poll(sizes, { timeout: 5000 }).toEqual(readers.map(() => [0, 65_536]))
})
