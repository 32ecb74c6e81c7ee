// Answers one peer's requests, in order and no faster than its channel takes them.
import type { Run } from './layout.ts'
import type { Peer } from './peer.ts'

/** Well above what an honest downloader has outstanding. */
const MAX_QUEUED = 1024
const READ_AHEAD = 4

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
    for (const run of peer.queue.slice(0, READ_AHEAD)) run.data ??= read(run)
    const data = await next.data
    if (peer.queue[0] !== next) continue
    peer.queue.shift()
    if (data) await peer.send({ type: 'blocks', block: next.block, data })
  }
  peer.uploading = false
}
