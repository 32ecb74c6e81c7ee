import { basename } from 'node:path'
import { shareFile } from '@kadweb/files'
import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { fileProblem, misuse } from '../cli/failure.ts'
import { optional } from '../cli/flags.ts'
import { note, print, sizeText } from '../cli/output.ts'
import { DiskFile } from '../files/disk-file.ts'
import { staySource, WITH_DIRECT_LINKS } from '../files/source.ts'

export const share = command({
  operands: ['FILE'],
  summary: 'Print the hash of a file, and offer it until stopped',
  examples: ['kadweb share talk.mp4', "kadweb share build.zip --name 'Nightly build.zip' --timeout 2h"],
  flags: {
    name: optional(
      'NAME',
      String,
      "Name to share it under; '' keeps it out of searches (default: the file's)",
    ),
    ...clientFlags,
  },
  runsUntilStopped: true,

  async run(invocation) {
    const { flags, json } = invocation
    const [path = ''] = invocation.operands
    const name = flags.name ?? basename(path)
    const file = await DiskFile.toRead(path).catch((error) => {
      throw misuse(`Cannot read ${path}: ${fileProblem(error)}.`)
    })
    await withClient(invocation, WITH_DIRECT_LINKS, async (dht, signal) => {
      const { hash } = await shareFile(dht, file, { name, signal })
      await print(json, { name, hash, size: file.size }, hash)
      if (!json) note(`Sharing ${path} (${sizeText(file.size)}) until you press Ctrl-C.`)
      await staySource(dht, hash, file, signal)
    }).finally(() => file.close())
  },
})
