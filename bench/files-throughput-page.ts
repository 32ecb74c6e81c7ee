// The tabs' half of files-throughput.ts.
import { createDht, type Dht } from 'kadweb'
import { fetchFile, shareFile, stopSharing } from 'kadweb/files'

/** The largest message that is safe between all browsers. */
const MESSAGE_BYTES = 16 * 1024
const HIGH_WATER_BYTES = 4 * 1024 * 1024

const connection = new RTCPeerConnection({ iceServers: [] })
const channel = connection.createDataChannel('bare', { negotiated: true, id: 0 })
channel.binaryType = 'arraybuffer'
channel.bufferedAmountLowThreshold = HIGH_WATER_BYTES / 2
let dht: Dht
let data: Uint8Array<ArrayBuffer>
let received: Promise<number>

const once = (target: EventTarget, name: string): Promise<unknown> =>
  new Promise((resolve) => target.addEventListener(name, resolve, { once: true }))

export const tab = {
  async join(bootstrap: string[]): Promise<void> {
    dht = await createDht({ bootstrap, storage: false })
  },

  /** Makes an offer, answers one, or takes the answer. */
  async negotiate(remote?: RTCSessionDescriptionInit): Promise<RTCSessionDescriptionInit | undefined> {
    if (remote) await connection.setRemoteDescription(remote)
    if (remote?.type === 'answer') return undefined
    await connection.setLocalDescription()
    while (connection.iceGatheringState !== 'complete') await once(connection, 'icegatheringstatechange')
    return connection.localDescription?.toJSON()
  },

  async share(size: number): Promise<string> {
    data = new Uint8Array(size)
    for (let at = 0; at < size; at += 65_536) crypto.getRandomValues(data.subarray(at, at + 65_536))
    return (await shareFile(dht, new Blob([data]))).hash
  },

  /** The bare channel is open already, and neither reads, checks nor keeps anything. */
  expectBare(size: number): void {
    received = new Promise((resolve) => {
      let bytes = 0
      let startedAt = 0
      channel.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => {
        startedAt ||= performance.now()
        bytes += data.byteLength
        if (bytes === size) resolve(performance.now() - startedAt)
      }
    })
  },

  async sendBare(): Promise<void> {
    if (channel.readyState !== 'open') await once(channel, 'open')
    for (let at = 0; at < data.length; at += MESSAGE_BYTES) {
      if (channel.bufferedAmount >= HIGH_WATER_BYTES) await once(channel, 'bufferedamountlow')
      channel.send(data.subarray(at, at + MESSAGE_BYTES))
    }
  },

  bareMs: (): Promise<number> => received,

  /** The whole call: finding the source, the manifest, every check, and the finished File. */
  async fetchMs(hash: string): Promise<number> {
    const startedAt = performance.now()
    await fetchFile(dht, hash)
    const elapsedMs = performance.now() - startedAt
    await stopSharing(dht, hash)
    return elapsedMs
  },
}
