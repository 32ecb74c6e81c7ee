import { createHash, randomBytes } from 'node:crypto'
import { createTestnet } from 'kadweb/testing'
import { onTestFinished } from 'vitest'

export async function testnet(size: number) {
  const net = await createTestnet(size)
  onTestFinished(() => net.close())
  return net
}

export function randomFile(size: number, name = 'random.bin') {
  return new File([randomBytes(size)], name)
}

export async function sha256(blob: Blob) {
  return createHash('sha256')
    .update(new Uint8Array(await blob.arrayBuffer()))
    .digest('hex')
}

/** A store in memory that counts its writes. */
export function memoryStore(capacity: number, initial: Uint8Array = new Uint8Array(0)) {
  const bytes = new Uint8Array(capacity)
  bytes.set(initial)
  return {
    bytes,
    written: [] as number[],
    size: initial.length,
    read: async (position: number, length: number) => bytes.slice(position, position + length),
    async write(position: number, data: Uint8Array) {
      bytes.set(data, position)
      this.written.push(position)
    },
  }
}
