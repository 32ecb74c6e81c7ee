import { onTestFinished } from 'vitest'
import { backbone, type Host, type Namespace, startNamespace } from './hosts.ts'

export type { Host, Namespace }

/** It is gone once the test is. */
export async function namespace(kind: 'net' | 'mount'): Promise<Namespace> {
  const made = await startNamespace(kind)
  onTestFinished(made.end)
  return made
}

/** Hosts on a backbone, and behind NATs. */
export async function internet() {
  const host = await backbone(namespace)

  /** An ordinary NAT keeps a socket's outer port for all destinations. A symmetric one picks a new one for each. */
  async function behindNat(kind: 'ordinary' | 'symmetric'): Promise<Host> {
    return (await lan(kind))()
  }

  /** Gives a function that adds a host to one network behind one NAT, which does not hairpin. */
  async function lan(kind: 'ordinary' | 'symmetric'): Promise<() => Promise<Host>> {
    const router = await host()
    const subnet = `192.168.${router.ip.split('.')[3]}`
    let members = 1
    router.shell(`
      ip link add lan type bridge mcast_snooping 0
      ip address add ${subnet}.1/24 dev lan
      ip link set lan up
      echo 1 > /proc/sys/net/ipv4/ip_forward
      nft 'table ip router {
        chain translate { type nat hook postrouting priority srcnat; oifname wan masquerade ${kind === 'symmetric' ? 'fully-random' : ''}; }
        chain inbound { type filter hook input priority filter; iifname wan ct state new drop; }
        chain through { type filter hook forward priority filter; iifname wan ct state new drop; }
      }'`)
    return async () => {
      const number = ++members
      const made = await namespace('net')
      router.shell(`
        ip link add port${number} type veth peer name eth0 netns ${made.pid}
        ip link set port${number} master lan up`)
      made.shell(`
        ip link set lo up
        ip address add ${subnet}.${number}/24 dev eth0
        ip link set eth0 up
        ip route add default via ${subnet}.1`)
      return { ...made, ip: `${subnet}.${number}` }
    }
  }

  return { host, behindNat, lan }
}
