import { expect, test } from 'vitest'
import { SimConnection } from '../src/connection.ts'
import { DialledTransports } from '../src/dialled-transport.ts'
import { mean } from '../src/figures.ts'
import { EPOCH_MS } from '../src/host.ts'
import { NegotiatedTransports } from '../src/negotiated-transport.ts'
import { Network } from '../src/network.ts'
import { Random } from '../src/random.ts'
import { MINUTE, Scheduler } from '../src/scheduler.ts'

const newNetwork = (options = {}) => new Network(new Scheduler(), new Random(1), options)
const dialOptions = () => ({ signal: new AbortController().signal, reach: 'public' as const })

function linked(options = {}) {
  const network = newNetwork(options)
  const [a, b] = [network.addHost(), network.addHost()]
  const [near, far] = SimConnection.pair(network, a, b)
  const heard = { near: [], far: [] }
  near.start(
    (frame) => heard.near.push(frame[0]),
    () => heard.near.push('closed'),
  )
  far.start(
    (frame) => heard.far.push(frame[0]),
    () => heard.far.push('closed'),
  )
  return { network, scheduler: network.scheduler, a, b, near, far, heard }
}

/** Negotiates over a signalling path of 70 ms each way. */
function negotiate(network, a, b) {
  const transports = new NegotiatedTransports(network)
  const receivers = []
  const signals = []
  const ends = [a, b].map((host, index) =>
    transports.create(host).negotiate({
      ...dialOptions(),
      initiator: index === 0,
      iceServers: [],
      send(message) {
        signals.push(message)
        network.scheduler.after(70, () => receivers[1 - index](message))
      },
      receive: (onMessage) => receivers.push(onMessage),
    }),
  )
  return { signals, connected: network.scheduler.run(Promise.all(ends)) }
}

test('round trips are at least 20 ms, and 100 ms on average', () => {
  const network = newNetwork()
  const trips = Array.from(
    { length: 20_000 },
    () => 2 * network.oneWayMs(network.addHost(), network.addHost()),
  )
  expect(Math.min(...trips)).toBeGreaterThanOrEqual(20)
  expect(Math.abs(mean(trips) - 100)).toBeLessThan(1)
})

test('loss delays frames, and never drops or reorders them', async () => {
  const { network, scheduler, a, b, near, heard } = linked({ loss: 0.2 })
  const sent = Array.from({ length: 100 }, (_, index) => index)
  for (const index of sent) near.send(Uint8Array.of(index, 0))
  near.close()
  await scheduler.advance(network.oneWayMs(a, b) + 1)
  expect(heard.far.length).toBeLessThan(100)
  await scheduler.advance(MINUTE)
  expect(heard).toEqual({ near: ['closed'], far: [...sent, 'closed'] })
  expect(a.traffic).toMatchObject({ messagesSent: 100, bytesSent: 200, linksOpened: 1 })
  expect(b.traffic).toMatchObject({ messagesReceived: 100, bytesReceived: 200 })
})

test('a dead host runs nothing and tells nobody', async () => {
  const { scheduler, b, near, heard } = linked()
  b.after(10, () => heard.far.push('timer'))
  near.send(Uint8Array.of(1))
  b.kill()
  b.after(10, () => heard.far.push('timer'))
  await scheduler.advance(10 * MINUTE)
  expect(heard).toEqual({ near: [], far: [] })
})

test('a partition holds frames back until it heals', async () => {
  const { network, scheduler, b, near, heard } = linked()
  network.partition([b])
  near.send(Uint8Array.of(1))
  await scheduler.advance(MINUTE)
  expect([heard.far, near.bufferedBytes]).toEqual([[], 1])
  network.heal()
  near.send(Uint8Array.of(2))
  await scheduler.advance(MINUTE)
  expect([heard.far, near.bufferedBytes]).toEqual([[1, 2], 0])
})

test('a frozen host catches up in order, and is told that it woke', async () => {
  const { scheduler, b, near, heard } = linked()
  b.onWake.add(() => heard.far.push('woke'))
  b.freeze()
  b.after(1, () => heard.far.push('timer'))
  near.send(Uint8Array.of(1))
  near.send(Uint8Array.of(2))
  await scheduler.advance(MINUTE)
  expect(heard.far).toEqual([])
  b.thaw()
  await scheduler.advance(10)
  expect(heard.far).toEqual(['timer', 1, 2, 'woke'])
})

test("a wrong clock shifts only the host's wall time", () => {
  const host = newNetwork().addHost({ clockErrorMs: -MINUTE })
  expect([host.now(), host.monotonic()]).toEqual([EPOCH_MS - MINUTE, 0])
})

test('the stated share of pairs cannot link, and servers always can', () => {
  const network = newNetwork({ unlinkablePairs: 0.2 })
  const hosts = Array.from({ length: 200 }, () => network.addHost())
  const linkable = hosts.flatMap((a) =>
    hosts.map((b) => Number(network.canLink(a, b) && network.canLink(b, a))),
  )
  expect(mean(linkable)).toBeCloseTo(0.8, 1)
  const server = network.addHost({ isServer: true })
  const confined = network.addHost({ reachesOnlyServers: true })
  expect([...hosts, confined].every((host) => network.canLink(host, server))).toBe(true)
  expect(hosts.some((host) => network.canLink(host, confined))).toBe(false)
})

test('a dial takes three round trips, and fails as a real one does', async () => {
  const network = newNetwork()
  const { scheduler } = network
  const transports = new DialledTransports(network)
  const [tab, server] = [network.addHost(), network.addHost({ isServer: true })]
  const listener = transports.create(server, 'wss://a.example')
  const accepted = []
  await listener.listen((connection) => accepted.push(connection))
  const dial = (address) => scheduler.run(transports.create(tab).dial(address, dialOptions()))
  await dial('wss://a.example')
  expect([scheduler.nowMs, accepted.length]).toEqual([6 * network.oneWayMs(tab, server), 1])
  await expect(dial('wss://b.example')).rejects.toThrow('no such host')
  await listener.close()
  await expect(dial('wss://a.example')).rejects.toThrow('refused')
  server.kill()
  await expect(dial('wss://a.example')).rejects.toThrow('timed out')
})

test('a negotiated link costs its signalling and five round trips', async () => {
  const network = newNetwork()
  const [a, b] = [network.addHost(), network.addHost()]
  const { signals, connected } = negotiate(network, a, b)
  const [near, far] = await connected
  expect(signals).toHaveLength(6)
  expect(network.scheduler.nowMs).toBe(70 + 100 + 70 + 10 * network.oneWayMs(a, b))
  expect(near.binding).toHaveLength(64)
  expect(near.binding).toEqual(far.binding)
})

test('a pair that cannot link times out', async () => {
  const network = newNetwork({ unlinkablePairs: 1 })
  await expect(negotiate(network, network.addHost(), network.addHost()).connected).rejects.toThrow('no route')
})
