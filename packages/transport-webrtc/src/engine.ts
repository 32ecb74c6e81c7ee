/** The platform's WebRTC. */
export interface Engine {
  RTCPeerConnection: new (configuration: RTCConfiguration) => RTCPeerConnection
  RTCSessionDescription: typeof RTCSessionDescription
  /** Whether an IP address lies on a subnet of this host, where the platform can tell. */
  isOnOwnSubnet?(address: string): boolean
}

const MAX_ATTEMPTS = 50
const RETRY_DELAY_MS = 100
const BALLAST_BYTES = 64 * 1024 * 1024

/**
 * Chromium allows 500 peer connections a page, and counts closed ones until they are collected. They are too
 * small to cause a collection, so on a refusal a large buffer, never touched, provokes one.
 */
export async function createPeerConnection(
  engine: Engine,
  configuration: RTCConfiguration,
  signal: AbortSignal,
): Promise<RTCPeerConnection> {
  for (let attempt = 1; ; attempt++) {
    signal.throwIfAborted()
    try {
      return new engine.RTCPeerConnection(configuration)
    } catch (error) {
      if ((error as Error).name !== 'UnknownError' || attempt === MAX_ATTEMPTS) throw error
    }
    // Passed on, because a minifier would drop an unused allocation.
    await new Promise((resolve) =>
      setTimeout(resolve, RETRY_DELAY_MS, new ArrayBuffer(BALLAST_BYTES).byteLength),
    )
  }
}
