import { searchFiles } from '@kadweb/files'
import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { NotFound } from '../cli/failure.ts'
import { print, sizeText } from '../cli/output.ts'

export const search = command({
  operands: ['WORDS...'],
  summary: 'List the shared files whose names have all of these words',
  examples: ['kadweb search holiday 2026', 'kadweb search mp4 --json'],
  flags: clientFlags,

  async run(invocation) {
    const { operands, json } = invocation
    await withClient(invocation, {}, async (dht, signal) => {
      const files = await searchFiles(dht, operands, { signal })
      if (files.length === 0) throw new NotFound(`Not found: no shared file matches "${operands.join(' ')}".`)
      for (const file of files)
        await print(json, file, `${file.hash}  ${sizeText(file.size).padStart(7)}  ${file.name}`)
    })
  },
})
