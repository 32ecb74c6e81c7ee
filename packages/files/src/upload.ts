// Answers one peer's requests, in order and no faster than its channel takes them.
import { BLOCK_BYTES, type Run } from './layout.ts'
import type { Peer } from './peer.ts'

/** Well above what an honest downloader has outstanding. */
const MAX_QUEUED = 1024
const READ_AHEAD = 4
/** Each read of a Blob is a call to another process, so requests that follow on are read as one. */
const MAX_READ_BLOCKS = 128

/** Resolves to `undefined` if the file can no longer be read. */
type ReadRun = (run: Run) => Promise<Uint8Array | undefined>

/** Returns false if the peer asks for too much at once. */
export function enqueue(peer: Peer, { block, count }: Run, read: ReadRun): boolean {
  // A request can cross a choke on its way. The peer knows that it is void.
  if (peer.choked) return true
  if (peer.queue.push({ block, count }) > MAX_QUEUED) return false
  if (!peer.uploading) void drain(peer, read)
  return true
}

export function cancel(peer: Peer, { block, count }: Run): void {
  peer.queue = peer.queue.filter((run) => run.block !== block || run.count !== count)
}

async function drain(peer: Peer, read: ReadRun): Promise<void> {
  peer.uploading = true
  for (let next = peer.queue[0]; next; next = peer.queue[0]) {
    for (const [index, run] of peer.queue.slice(0, READ_AHEAD).entries())
      if (!run.data) readTogether(peer.queue.slice(index), read)
    const data = await next.data
    if (peer.queue[0] !== next) continue
    peer.queue.shift()
    if (data) await peer.send({ type: 'blocks', block: next.block, data })
  }
  peer.uploading = false
}

function readTogether(queue: Peer['queue'], read: ReadRun): void {
  const { block } = queue[0] as Run
  let count = 0
  const together: Peer['queue'] = []
  for (const run of queue) {
    if (run.data || run.block !== block + count || count + run.count > MAX_READ_BLOCKS) break
    together.push(run)
    count += run.count
  }
  const all = read({ block, count })
  for (const run of together) {
    const start = (run.block - block) * BLOCK_BYTES
    run.data = all.then((bytes) => bytes?.subarray(start, start + run.count * BLOCK_BYTES))
  }
}
