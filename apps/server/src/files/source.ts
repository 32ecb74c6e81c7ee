import type { Dht } from '@kadweb/core'
import { stopSharing } from '@kadweb/files'
import { noteOutages } from '../cli/client.ts'
import { stopped } from '../cli/command.ts'
import type { DiskFile } from './disk-file.ts'

/** Brings back WebRTC, without which every byte would crawl through relays. */
export const WITH_DIRECT_LINKS = { transports: undefined }

/** Serves a file until the command is stopped or the file changes, then takes it out of the search. */
export async function staySource(dht: Dht, hash: string, file: DiskFile, signal: AbortSignal): Promise<void> {
  noteOutages(dht)
  await stopped(AbortSignal.any([signal, file.unreadable]))
  await stopSharing(dht, hash)
  file.unreadable.throwIfAborted()
}
