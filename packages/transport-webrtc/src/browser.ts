import type { Transport } from '@kadweb/core'
import { webrtcOver } from './transport.ts'

/** Links peers over WebRTC data channels. In a worker, or where WebRTC is turned off, it does nothing. */
export function webrtc(): Transport {
  if (typeof RTCPeerConnection !== 'function') return webrtcOver(undefined)
  return webrtcOver(async () => ({ RTCPeerConnection, RTCSessionDescription }))
}
