import { clientFlags, noteOutages, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { integer, optional } from '../cli/flags.ts'
import { printEntry } from '../cli/output.ts'
import { readerFlags, readerOptions } from '../cli/record-flags.ts'

export const watch = command({
  operands: ['KEY'],
  summary: "Print a key's entries, then each change, until stopped",
  examples: ['kadweb watch chat', 'kadweb watch build-done --count 1 --timeout 10m'],
  flags: {
    count: optional('N', integer(1), 'Stop after this many entries'),
    ...readerFlags,
    ...clientFlags,
  },
  runsUntilStopped: true,

  async run(invocation) {
    const { flags, json } = invocation
    const [key = ''] = invocation.operands
    await withClient(invocation, await readerOptions(flags), async (dht, signal) => {
      noteOutages(dht)
      let printed = 0
      for await (const entry of dht.watch(key, {
        owner: flags.owned ? dht.publicKey : flags.owner,
        signal,
      })) {
        await printEntry(json, key, entry)
        if (++printed === flags.count) return
      }
      signal.throwIfAborted()
    })
  },
})
