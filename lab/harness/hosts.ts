// Hosts in network namespaces, for the lab and the benchmarks alike.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { text } from 'node:stream/consumers'

process.env.PATH += ':/usr/sbin:/sbin'

/** The uplinks of phones and homes, in bits a second. */
export const RATES = [1e6, 5e6, 20e6]
const ETHERNET_HEADER_BYTES = 14

export interface Namespace {
  pid: number
  /** Put before a command to run it inside. */
  under: string[]
  shell(script: string): string
  end(): Promise<void>
}

export interface Host extends Namespace {
  ip: string
}

/** A namespace without a name. A process holds it, which ends with this one at the latest. */
export async function startNamespace(kind: 'net' | 'mount'): Promise<Namespace> {
  const holder = spawn('unshare', [`--${kind}`, 'sh', '-c', 'echo ready; exec cat'])
  const ended = Promise.all([text(holder.stderr), once(holder, 'exit')])
  const failed = ended.then(([stderr]) => Promise.reject(new Error(`No namespace: ${stderr}`)))
  await Promise.race([once(holder.stdout, 'data'), failed])
  const pid = holder.pid as number
  const flags = [`--target=${pid}`, `--${kind}`]
  return {
    pid,
    under: ['nsenter', ...flags],
    shell: (script) => execFileSync('nsenter', [...flags, 'sh', '-ec', script], { encoding: 'utf8' }),
    async end() {
      holder.kill()
      await ended
    },
  }
}

/** A small internet on a documentation range, with no route to the real one. Gives a function that adds a host. */
export async function backbone(namespace: (kind: 'net') => Promise<Namespace>): Promise<() => Promise<Host>> {
  const bridge = await namespace('net')
  bridge.shell('ip link add backbone type bridge; ip link set backbone up')
  let hosts = 0
  return async () => {
    const number = ++hosts
    const ip = `203.0.113.${number}`
    const made = await namespace('net')
    bridge.shell(`
      ip link add port${number} type veth peer name wan netns ${made.pid}
      ip link set port${number} master backbone up`)
    made.shell(`
      ip link set lo up
      ip address add ${ip}/24 dev wan
      ip link set wan up
      ip route add default dev wan`)
    return { ...made, ip }
  }
}

export function shapeUplink(host: Host, bitsPerSecond: number): void {
  host.shell(`tc qdisc add dev wan root tbf rate ${bitsPerSecond}bit burst 4k latency 300ms`)
}

/** The bytes of all IP packets so far. */
export function wireBytes({ pid }: Host): { received: number; sent: number } {
  const line = /wan:(.*)/.exec(readFileSync(`/proc/${pid}/net/dev`, 'utf8'))?.[1] as string
  const counts = line.trim().split(/\s+/).map(Number)
  const bytesAt = (column: number): number =>
    (counts[column] as number) - ETHERNET_HEADER_BYTES * (counts[column + 1] as number)
  return { received: bytesAt(0), sent: bytesAt(8) }
}
