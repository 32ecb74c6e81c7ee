import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { createServer as createHttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { createServer, type Server } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type Connection, MAX_FRAME_BYTES, type Reach } from '@kadweb/core'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { type ListenOptions, websocket } from '../src/node.ts'
import { connectToAny } from '../src/node-connect.ts'
import { makeCertificate } from './certificate.ts'

// No test asks a real name server. `rebound.example` looks public and leads to this machine.
vi.mock('node:dns', () => ({
  lookup: (host, _options, callback) =>
    host === 'rebound.example'
      ? setImmediate(callback, null, [{ address: '127.0.0.1', family: 4 }])
      : setImmediate(callback, Object.assign(new Error('getaddrinfo'), { code: 'ENOTFOUND' })),
}))

function transport(listen?: ListenOptions) {
  const made = websocket({ listen })
  onTestFinished(() => made.close())
  return made
}

function dial(address: string, reach: Reach = 'loopback', signal = new AbortController().signal) {
  return transport().dial(address, { signal, reach })
}

async function listener(options: ListenOptions = { port: 0 }) {
  const accepted: Connection[] = []
  const node = transport(options)
  const addresses = await node.listen((connection) => accepted.push(connection))
  return { node, accepted, addresses, address: addresses[0], port: Number(new URL(addresses[0]).port) }
}

async function hostPort(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return `127.0.0.1:${server.address().port}`
}

const answering = (status: number, headers = {}) =>
  hostPort(createHttpServer((_, response) => response.writeHead(status, headers).end()))

describe('a failed dial names its cause', () => {
  test('refused', async () => {
    const { node, address } = await listener()
    await node.close()
    await expect(dial(address)).rejects.toThrow(/connection refused: nothing listens on 127.0.0.1:\d+/)
  })

  test('unknown host', async () => {
    await expect(dial('ws://typo.example')).rejects.toThrow('unknown host typo.example')
  })

  test.for([
    [200, /HTTP 200.*plain HTTP server.*proxy does not pass on the Upgrade header/],
    [404, /HTTP 404.*path is wrong/],
    [403, /denied access/],
    [426, /proxy does not pass on/],
    [429, /too many connections from this address/],
    [502, /down behind its proxy/],
  ])('HTTP %i', async ([status, message]) => {
    await expect(dial(`ws://${await answering(status)}`)).rejects.toThrow(message)
  })

  test('another protocol', async () => {
    const server = createServer((socket) => socket.resume().end('SSH-2.0-Other\r\n'))
    await expect(dial(`ws://${await hostPort(server)}`)).rejects.toThrow('neither HTTP nor WebSocket')
  })

  test('TLS: none, unexpected, and untrusted', async () => {
    await expect(dial(`wss://${await answering(200)}`)).rejects.toThrow('does not speak TLS')
    const folder = mkdtempSync(join(tmpdir(), 'kadweb-tls-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const { cert, key } = makeCertificate(folder)
    const secure = await hostPort(createHttpsServer({ cert: readFileSync(cert), key: readFileSync(key) }))
    await expect(dial(`ws://${secure}`)).rejects.toThrow('use wss://')
    await expect(dial(`wss://${secure}`)).rejects.toThrow(/certificate was not accepted \(self.signed/)
  })

  test("an abort, with the signal's reason, while the server says nothing", async () => {
    const controller = new AbortController()
    const silent = createServer((socket) => socket.resume().once('data', () => controller.abort('enough')))
    await expect(dial(`ws://${await hostPort(silent)}`, 'loopback', controller.signal)).rejects.toBe('enough')
  })
})

describe('reach', () => {
  test('holds for addresses in any spelling, and for names once resolved', async () => {
    const { port, accepted } = await listener()
    for (const host of ['127.0.0.1', '0x7f.1', 'localhost', '[::ffff:127.0.0.1]']) {
      await expect(dial(`ws://${host}:${port}`, 'private')).rejects.toThrow('not a private address')
    }
    await expect(dial(`ws://rebound.example:${port}`, 'public')).rejects.toThrow('resolves to 127.0.0.1')
    expect(accepted).toEqual([])
    await dial(`ws://rebound.example:${port}`, 'loopback')
    expect(accepted).toHaveLength(1)
  })

  test('is not widened by a redirect', async () => {
    const { address, accepted } = await listener()
    await expect(dial(`ws://${await answering(302, { location: address })}`)).rejects.toThrow(address)
    expect(accepted).toEqual([])
  })
})

describe('listen', () => {
  test('names a port in use', async () => {
    const { port } = await listener()
    await expect(listener({ port })).rejects.toMatchObject({
      code: 'LISTEN_FAILED',
      message: expect.stringContaining(`port ${port} is already in use`),
    })
  })

  test.for([{ port: -1 }, { port: '80' }, { port: 0, host: '' }, { port: 0, announce: 'ftp://a.example' }])(
    'rejects %o',
    async (options) => {
      await expect(listener(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    },
  )

  test('gives dialable addresses, or the announced ones', async () => {
    expect((await listener()).addresses).toEqual([expect.stringMatching(/^ws:\/\/127\.0\.0\.1:\d+$/)])
    const announced = await listener({ port: 0, announce: ' HTTPS://Dht.Example/ ' })
    expect(announced.addresses).toEqual(['wss://dht.example'])
  })

  test('lets only a short queue form while it is busy', async () => {
    const { port } = await listener()
    const crowd = `
      let connected = 0
      for (let count = 0; count < 800; count++)
        net.connect(${port}, '127.0.0.1', () => connected++).on('error', () => {})
      setTimeout(() => setImmediate(() => process.stdout.write(String(connected), () => process.exit())), 500)`
    // This process accepts nothing until the crowd has gone.
    const queued = Number(execFileSync(process.execPath, ['-e', crowd]))
    expect(queued).toBeGreaterThan(0)
    expect(queued).toBeLessThanOrEqual(512)
  })
})

describe('a bad peer', () => {
  test.for([
    ['text', 'hello'],
    ['an empty frame', Buffer.alloc(0)],
    ['an oversized frame', Buffer.alloc(MAX_FRAME_BYTES + 1)],
  ])('that sends %s is cut off', async ([, message]) => {
    const { address, accepted } = await listener()
    const peer = new WebSocket(address).on('error', () => {})
    await once(peer, 'open')
    const onFrame = vi.fn()
    const cause = new Promise((resolve) => accepted[0].start(onFrame, resolve))
    peer.send(message)
    peer.send(Buffer.from('valid'))
    expect(await cause).toBeInstanceOf(Error)
    expect(onFrame).not.toHaveBeenCalled()
  })

  test('that has stopped reading cannot hold up close', { timeout: 20_000 }, async () => {
    const { node, address, accepted } = await listener()
    const peer = new WebSocket(address)
    onTestFinished(() => peer.terminate())
    await once(peer, 'open')
    peer.pause()
    const onClose = vi.fn()
    accepted[0].start(() => {}, onClose)
    await node.close()
    expect(onClose).toHaveBeenCalledOnce()
  })
})

test('of several addresses the one that answers is used, and the last failure ends the attempt', async () => {
  const { port } = await listener()
  const found = ['::1', '127.0.0.1'].map((address, index) => ({ address, family: index ? 4 : 6 }))
  const { signal } = new AbortController()
  const socket = await connectToAny(found, port, signal)
  expect(socket.remoteAddress).toBe('127.0.0.1')
  socket.destroy()
  const gone = await listener()
  await gone.node.close()
  await expect(connectToAny(found, gone.port, signal)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
})
