import { createRequire } from 'node:module'
import { BlockList, isIPv6 } from 'node:net'
import { networkInterfaces } from 'node:os'
import { messageOf, type Transport } from '@kadweb/core'
import type { Engine } from './engine.ts'
import { webrtcOver } from './transport.ts'

const WRTC = '@roamhq/wrtc'

let engine: Engine | undefined
let isBroken = false

/** Links peers over WebRTC data channels. Without the optional `@roamhq/wrtc` it does nothing. */
export function webrtc(): Transport {
  if (isBroken || !isInstalled()) return webrtcOver(undefined)
  const transport = webrtcOver(async () => {
    try {
      engine ??= load()
      return engine
    } catch (cause) {
      // Its binary does not suit this system, which will not change.
      isBroken = true
      delete transport.negotiate
      throw new Error(`${WRTC} could not be loaded: ${messageOf(cause)}`, { cause })
    }
  })
  return transport
}

function isInstalled(): boolean {
  try {
    const wrtc = createRequire(import.meta.url).resolve(WRTC)
    createRequire(wrtc).resolve(`${WRTC}-${process.platform}-${process.arch}`)
    return true
  } catch {
    return false
  }
}

function load(): Engine {
  const wrtc: Engine = createRequire(import.meta.url)(WRTC)
  return { ...wrtc, isOnOwnSubnet }
}

function isOnOwnSubnet(address: string): boolean {
  const subnets = new BlockList()
  const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIPv6(ip) ? 'ipv6' : 'ipv4')
  for (const own of Object.values(networkInterfaces()).flat()) {
    if (own?.cidr) subnets.addSubnet(own.address, Number(own.cidr.split('/')[1]), familyOf(own.address))
  }
  return subnets.check(address, familyOf(address))
}
