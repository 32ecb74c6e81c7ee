// A keeper whose storage is a real PostgreSQL.
import { once } from 'node:events'
import { connect, createServer as createTcpServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { postgresStorage } from '@kadweb/storage-postgres'
import { openSpace } from 'kadweb/spaces'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { inApp, savedSpace } from '../apps/server/test/app.ts'
import { client, kadweb, serve, tempFolder } from '../apps/server/test/harness.ts'
import { storageChecks } from '../packages/core/test/conformance/index.ts'
import { startPostgres } from './harness/postgres.ts'

const postgres = startPostgres()
afterAll(() => postgres.end())

const health = async (url: string) => (await fetch(`${url}/healthz`)).json()
async function namesIn(address: string, link: string) {
  const space = await openSpace(await client(address), link)
  return (await space.list()).map(({ name }) => name)
}

describe('conformance', () => {
  for (const { name, run } of storageChecks)
    test(name, () => {
      const url = postgres.newDatabase()
      return run(() => postgresStorage(url))
    })
})

test('nothing that was saved is lost when the database crashes under writes, three times', async () => {
  const url = postgres.newDatabase()
  const server = await serve(['--data', url])
  // A write then waits for the server however long the database takes to recover.
  const writer = await client(server.address, { storage: false })
  const space = await savedSpace(writer)
  const saved = ['a']
  let isWriting = true
  const write = async (_, lane: number) => {
    for (let count = 0; isWriting; count++) {
      await space.put(`${lane}-${count}`, 'value')
      await space.synced()
      saved.push(`${lane}-${count}`)
      await sleep(10)
    }
  }
  const writing = Promise.all(Array.from({ length: 4 }, write))
  for (let round = 0; round < 3; round++) {
    const before = saved.length
    await expect.poll(() => saved.length).toBeGreaterThan(before + 50)
    postgres.kill()
    await expect.poll(() => health(server.http)).toMatchObject({ problem: 'the database cannot be reached' })
    postgres.start()
  }
  await expect.poll(() => health(server.http)).not.toHaveProperty('problem')
  isWriting = false
  await writing
  await writer.close()
  const { stdout, stderr } = await server.stop('SIGKILL')
  expect(stdout + stderr).not.toContain('hunter2')

  const again = await serve(['--data', url])
  expect(again.id).toBe(server.id)
  expect((await namesIn(again.address, space.link)).sort()).toEqual(saved.sort())
  console.log(`${saved.length} saved entries`)
})

test.for(['SIGTERM', 'SIGKILL'])('a second instance waits, and takes over after %s', async (signal) => {
  const data = postgres.newDatabase()
  const old = await serve(['--data', data])
  const { link } = await savedSpace(await client(old.address))
  const next = await inApp({ data })
  expect(await health(`${next.origin}/kadweb`)).toEqual({ status: 'standby' })
  await expect(client(next.address)).rejects.toThrow('503')
  await expect(next.kadweb.usage('ada')).rejects.toMatchObject({ code: 'OFFLINE' })

  await old.stop(signal)
  await expect.poll(() => health(`${next.origin}/kadweb`)).toMatchObject({ id: old.id, status: 'online' })
  expect(await namesIn(next.address, link)).toEqual(['a'])
})

test('an instance that was cut off, and replaced meanwhile, writes no more and waits for its next turn', async () => {
  const url = new URL(postgres.newDatabase())
  const sockets = []
  let isCut = false
  const relay = createTcpServer((near) => {
    if (isCut) return near.destroy()
    const far = connect(Number(url.port), '127.0.0.1')
    sockets.push(near, far)
    for (const socket of [near, far]) socket.on('error', () => {})
    near.pipe(far).pipe(near)
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void relay.close())
  const first = await inApp({ data: url.href.replace(url.port, relay.address().port) })
  const second = await inApp({ data: url.href })
  const space = await savedSpace(await client(first.address, { storage: false }))
  const statusOf = async ({ origin }) => (await health(`${origin}/kadweb`).catch(() => ({}))).status

  isCut = true
  for (const socket of sockets) socket.destroy()
  await space.put('late', 'value')
  await expect.poll(() => statusOf(second)).toBe('online')
  isCut = false
  await expect.poll(() => statusOf(first)).toBe('standby')
  expect([space.status, await namesIn(second.address, space.link)]).toEqual(['offline', ['a']])

  await second.kadweb.close()
  await space.synced()
  expect((await namesIn(first.address, space.link)).sort()).toEqual(['a', 'late'])
})

test('a backup moves a running server from a folder to a database, and back', async () => {
  const [folder, url, file] = [tempFolder(), postgres.newDatabase(), join(tempFolder(), 'copy')]
  const first = await serve(['--data', folder])
  const { link, id } = await savedSpace(await client(first.address))
  for (const [from, to] of [
    [folder, url],
    [url, tempFolder()],
  ]) {
    expect(await kadweb(['backup', file, '--data', from])).toMatchObject({ code: 0 })
    const restored = await kadweb(['restore', file, '--data', to])
    expect(restored).toMatchObject({ code: 0, stdout: expect.not.stringContaining('hunter2') })
    const server = await serve(['--data', to])
    expect([server.id, await namesIn(server.address, link)]).toEqual([first.id, ['a']])
    expect((await kadweb(['held', '--data', to])).stdout).toContain(id)
  }
  expect((await kadweb(['restore', file, '--data', url])).stderr).toContain('A server runs on the database')
  expect(await kadweb(['erase', id, '--data', url, '--yes'])).toMatchObject({ code: 0 })
})

test('a wrong URL fails at once with its cause, and without its password', async () => {
  const url = postgres.newDatabase()
  for (const [wrong, cause] of [
    [`${url}x`, 'does not exist'],
    [url.replace(/:\d+/, ':1'), 'ECONNREFUSED'],
    [url.replace('hunter2', 'hunter2#/'), 'percent-encode'],
  ]) {
    const { code, stderr } = await kadweb(['serve', '--port', '0', '--data', wrong])
    expect([code, stderr]).toEqual([5, expect.stringContaining(cause)])
    expect(stderr).not.toContain('hunter2')
  }
})
