// Large values on uplinks that the kernel shapes. hyperdht and bittorrent-dht take no value of this size.
import { setTimeout as sleep } from 'node:timers/promises'
import {
  backbone,
  type Host,
  type Namespace,
  RATES,
  shapeUplink,
  startNamespace,
  wireBytes,
} from '../../lab/harness/hosts.ts'
import { K } from '../node/contender.ts'
import { inTurn, median, percentile, progress, type Row, ratios, report } from '../report.ts'
import { readSettings, refuse } from '../settings.ts'
import { isWorker, serve, startWorker, type Worker } from '../worker.ts'
import { CONTENDERS, type Name, peer, VALUE_BYTES } from './peer.ts'

const MAX_PEERS = 60
const IDLE_MS = 10_000
/** A call is over once the network has sent no more than this above its idle traffic for so long. */
const QUIET_BYTES = 20_000
const QUIET_MS = 500
const MAX_TAIL_MS = 30_000

type Peer = Worker<typeof peer>

interface Site {
  name: Name
  hosts: Host[]
  writers: Peer[]
  reader: Peer
}

const MEASURES = {
  putMs: 'put of 60 KB, p50 ms',
  slowPutMs: 'put of 60 KB, p95 ms',
  confirmed: 'replicas that had confirmed it',
  putCopies: 'copies on the wire for a put',
  getMs: 'get of 60 KB, p50 ms',
  getCopies: 'copies on the wire for a get',
  found: 'gets found, %',
}
type Figures = Record<keyof typeof MEASURES, number>

const toEnd: (() => Promise<void>)[] = []

async function namespace(kind: 'net'): Promise<Namespace> {
  const made = await startNamespace(kind)
  toEnd.push(made.end)
  return made
}

/** A first node with an unlimited uplink, `size` peers, and a client on the slowest uplink. */
async function startSite(name: Name, size: number): Promise<Site> {
  const addHost = await backbone(namespace)
  const hosts: Host[] = []
  let bootstrap: string[] = []
  async function add(bitsPerSecond: number | undefined, isClient = false): Promise<Peer> {
    const host = await addHost()
    hosts.push(host)
    if (bitsPerSecond) shapeUplink(host, bitsPerSecond)
    const worker = startWorker<typeof peer>(host.under)
    toEnd.push(worker.stop)
    const addresses = await worker.call('start', { name, ip: host.ip, size: size + 2, bootstrap, isClient })
    if (bootstrap.length === 0) bootstrap = addresses
    return worker
  }
  await add(undefined)
  const writers: Peer[] = []
  while (writers.length < size) writers.push(await add(RATES[writers.length % RATES.length]))
  return { name, hosts, writers, reader: await add(RATES[0], true) }
}

/** Each call is charged all that the site sends above its idle traffic, until it has fallen quiet again. */
async function takeRound({ hosts, writers, reader }: Site, round: number, samples: number): Promise<Figures> {
  const sent = (): number => hosts.reduce((sum, host) => sum + wireBytes(host).sent, 0)
  let idleBytesPerMs = 0
  const bytesDuring = async (work: () => Promise<unknown>): Promise<number> => {
    const [before, since] = [sent(), performance.now()]
    await work()
    return sent() - before - idleBytesPerMs * (performance.now() - since)
  }
  const copiesFor = async (call: (index: number) => Promise<unknown>): Promise<number> => {
    const bytes = await bytesDuring(async () => {
      for (let index = 0; index < samples; index++) {
        await call(index)
        const until = performance.now() + MAX_TAIL_MS
        while ((await bytesDuring(() => sleep(QUIET_MS))) > QUIET_BYTES && performance.now() < until);
      }
    })
    return bytes / samples / VALUE_BYTES
  }
  idleBytesPerMs = (await bytesDuring(() => sleep(IDLE_MS))) / IDLE_MS

  const puts: Awaited<ReturnType<typeof peer.put>>[] = []
  const gets: Awaited<ReturnType<typeof peer.get>>[] = []
  const writerOf = (index: number): Peer => writers[(round * samples + index) % writers.length] as Peer
  const putCopies = await copiesFor(async (index) => puts.push(await writerOf(index).call('put', undefined)))
  const getCopies = await copiesFor(async (index) =>
    gets.push(await reader.call('get', puts[index]?.name as string)),
  )
  const putTimes = puts.map(({ ms }) => ms)
  return {
    putMs: median(putTimes),
    slowPutMs: percentile(putTimes, 95),
    confirmed: median(puts.map(({ confirmed }) => confirmed)),
    putCopies,
    getMs: median(gets.map(({ ms }) => ms)),
    getCopies,
    found: (100 * gets.filter(({ isFound }) => isFound).length) / samples,
  }
}

async function main(): Promise<void> {
  const settings = readSettings({ rounds: 3, size: 24, samples: 12 }, RATES.length)
  const { rounds, size, samples } = settings
  if (size > MAX_PEERS) refuse(`--size must be at most ${MAX_PEERS}, since each peer is a process.`)
  const taken: Record<Name, Figures[]> = { kadweb: [], libp2p: [] }
  try {
    progress(`uplinks: starting ${size} peers of each DHT`)
    const sites: Site[] = []
    for (const name of Object.keys(CONTENDERS) as Name[]) sites.push(await startSite(name, size))
    // The last joins would pass for idle traffic.
    await sleep(IDLE_MS)
    for (let round = 0; round < rounds; round++) {
      progress(`uplinks: round ${round + 1} of ${rounds}`)
      for (const site of inTurn(sites, round)) taken[site.name].push(await takeRound(site, round, samples))
    }
  } finally {
    await Promise.all(toEnd.map((end) => end()))
  }
  const rows = (Object.keys(MEASURES) as (keyof Figures)[]).map((figure): Row => {
    const ours = taken.kadweb.map((figures) => figures[figure])
    const theirs = taken.libp2p.map((figures) => figures[figure])
    const target = figure.endsWith('Ms') ? { atLeast: 1 } : undefined
    const isCost = figure !== 'confirmed' && figure !== 'found'
    return {
      name: MEASURES[figure],
      rounds: { kadweb: ours, libp2p: theirs },
      score: isCost ? ratios(theirs, ours, target) : undefined,
    }
  })
  report('uplinks', settings, rows, `${size} peers at 1, 5 and 20 Mbit/s, k = ${K}.`)
}

if (isWorker) serve(peer)
else await main()
