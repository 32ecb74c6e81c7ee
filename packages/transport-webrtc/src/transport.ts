import type { Transport } from '@kadweb/core'
import { createPeerConnection, type Engine } from './engine.ts'
import { type Session, startSession } from './session.ts'

/** Without an engine the transport cannot negotiate, and the node uses its other transports. */
export function webrtcOver(loadEngine: (() => Promise<Engine>) | undefined): Transport {
  const sessions = new Set<Session>()
  let isClosed = false
  const transport: Transport = {
    name: 'webrtc',
    async close() {
      isClosed = true
      for (const session of sessions) session.close()
      await Promise.all(Array.from(sessions, (session) => session.ended))
    },
  }
  if (!loadEngine) return transport

  transport.negotiate = async (signalling) => {
    const engine = await loadEngine()
    const { iceServers, signal } = signalling
    const peerConnection = await createPeerConnection(engine, { iceServers }, signal)
    if (isClosed) {
      peerConnection.close()
      throw new Error('the transport is closed')
    }
    const session = startSession(engine, peerConnection, signalling)
    sessions.add(session)
    void session.ended.then(() => sessions.delete(session))
    return session.opened
  }
  return transport
}
