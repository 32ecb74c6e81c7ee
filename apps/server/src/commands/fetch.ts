import { rm } from 'node:fs/promises'
import { DhtError } from '@kadweb/core'
import { type FetchProgress, fetchFile, stopSharing } from '@kadweb/files'
import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { fileProblem } from '../cli/failure.ts'
import { hex, optional, text, toggle } from '../cli/flags.ts'
import { note, print, sizeText } from '../cli/output.ts'
import { readOperand } from '../cli/parse.ts'
import { chooseDestination, moveIntoPlace } from '../files/destination.ts'
import { DiskFile } from '../files/disk-file.ts'
import { ProgressBar } from '../files/progress-bar.ts'
import { staySource, WITH_DIRECT_LINKS } from '../files/source.ts'

export const fetch = command({
  operands: ['HASH'],
  summary: 'Download a file, or resume that, and print its path',
  examples: ['kadweb fetch HASH', 'kadweb fetch HASH -o talk.mp4', 'kadweb fetch HASH -o downloads/ --share'],
  flags: {
    output: { ...optional('PATH', text, 'A new file, or the folder for it (default: here)'), short: 'o' },
    share: toggle('Stay a source afterwards, until stopped'),
    ...clientFlags,
  },

  async run(invocation) {
    const { flags, json } = invocation
    const hash = readOperand(invocation.operands[0] ?? '', hex(64, 'a hash'))
    const destination = await chooseDestination(hash, flags.output)
    const { partial } = destination
    const bar = new ProgressBar()
    let file: DiskFile | undefined
    let progress: FetchProgress | undefined

    const store = async (): Promise<DiskFile> => {
      file = await DiskFile.toFill(partial).catch((error) => {
        throw new DhtError('STORAGE_FAILED', `Cannot write ${partial}: ${fileProblem(error)}.`)
      })
      return file
    }
    const onProgress = (now: FetchProgress): void => {
      if (!progress && now.bytes > 0 && !json) note(`Resuming with ${sizeText(now.bytes)} from ${partial}.`)
      progress = now
      bar.update(now)
    }
    const leavePartial = async (error: unknown): Promise<never> => {
      bar.clear()
      if (file?.size === 0 && !progress?.bytes) await rm(partial, { force: true })
      else if (file && !json) note(`Kept ${partial}. Run the same command again to resume.`)
      throw error
    }

    await withClient(invocation, WITH_DIRECT_LINKS, async (dht, signal) => {
      const info = await fetchFile(dht, hash, { store, onProgress, signal }).catch(leavePartial)
      const filled = file as DiskFile
      bar.clear()
      const leaving = flags.share || stopSharing(dht, hash)
      await filled.finish(info.size)
      const path = await moveIntoPlace(destination, info)
      await filled.freeze(path)
      await print(json, { ...info, path }, path)
      await (flags.share ? staySource(dht, hash, filled, signal) : leaving)
    }).finally(() => file?.close())
  },
})
