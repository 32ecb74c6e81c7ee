import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { counted, print } from '../cli/output.ts'
import { writeFlags } from '../cli/record-flags.ts'
import { loadWriterKey } from '../cli/writer-key.ts'

export const remove = command({
  operands: ['KEY'],
  summary: "Delete your entry under a key; other writers' entries stay",
  examples: ['kadweb delete greeting', 'kadweb delete profile --owned'],
  flags: { ...writeFlags, ...clientFlags },

  async run(invocation) {
    const [key = ''] = invocation.operands
    const { item, owned, ifVersion, keyFile } = invocation.flags
    await withClient(invocation, { writerKey: await loadWriterKey(keyFile) }, async (dht, signal) => {
      const { version, replicas } = await dht.delete(key, { item, owned, ifVersion, signal })
      await print(
        invocation.json,
        { key, version, replicas, writer: dht.publicKey },
        `Deleted your entry under "${key}" on ${counted(replicas, 'node')}, version ${version}.`,
      )
    })
  },
})
