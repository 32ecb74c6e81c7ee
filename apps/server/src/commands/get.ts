import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { misuse, NotFound } from '../cli/failure.ts'
import { hex, toggle } from '../cli/flags.ts'
import { entryAsJson, print, printEntry, printValue, valueAsJson } from '../cli/output.ts'
import { readOperand } from '../cli/parse.ts'
import { readerFlags, readerOptions } from '../cli/record-flags.ts'

export const get = command({
  operands: ['KEY'],
  summary: 'Print the newest value of a key',
  examples: [
    'kadweb get greeting',
    'kadweb get guestbook --all --json',
    'kadweb get --immutable HASH > logo.png',
  ],
  flags: {
    all: toggle("Print every writer's entries, newest first, one a line"),
    immutable: toggle('KEY is the hash that put --immutable printed'),
    ...readerFlags,
    ...clientFlags,
  },

  async run(invocation) {
    const { flags, json } = invocation
    const [key = ''] = invocation.operands

    if (flags.immutable) {
      if (flags.all || flags.owned || flags.owner)
        throw misuse('--immutable takes no --all, --owned or --owner.')
      const hash = readOperand(key, hex(64, 'a hash'))
      return withClient(invocation, {}, async (dht, signal) => {
        const value = await dht.getImmutable(hash, { signal })
        if (!value) throw new NotFound(`Not found: no value has the hash ${hash}.`)
        await (json ? print(json, { hash, ...valueAsJson(value) }) : printValue(value))
      })
    }

    await withClient(invocation, await readerOptions(flags), async (dht, signal) => {
      const options = { owner: flags.owned ? dht.publicKey : flags.owner, signal }
      const all = flags.all ? await dht.getAll(key, options) : undefined
      const newest = all ? all[0] : await dht.get(key, options)
      if (!newest) throw new NotFound(`Not found: "${key}" has no value.`)
      if (all) for (const entry of all) await printEntry(json, key, entry)
      else await (json ? print(json, entryAsJson(key, newest)) : printValue(newest.value))
    })
  },
})
