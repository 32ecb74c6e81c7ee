import { isIPv4 } from 'node:net'

/** The 4 or 16 bytes of a valid IP address. IPv4 that is mapped into IPv6 counts as IPv4. */
export function ipBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number))
  // The URL parser turns a dotted tail into hex groups.
  const canonical = new URL(`ws://[${address.split('%')[0]}]`).hostname.slice(1, -1)
  const [head = [], tail = []] = canonical.split('::').map((side) => (side ? side.split(':') : []))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  const hex = groups.map((group) => group.padStart(4, '0')).join('')
  return Buffer.from(hex.replace(/^0{20}ffff/, ''), 'hex')
}

/** What limits count by: an IPv4 address, or the /64 that one IPv6 subscriber is free to roam in. */
export function subscriberOf(address: string): string {
  return ipBytes(address).toString('hex', 0, 8)
}
