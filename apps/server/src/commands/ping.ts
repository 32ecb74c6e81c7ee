import { setTimeout as sleep } from 'node:timers/promises'
import { DhtError } from '@kadweb/core'
import { clientFlags, withClient } from '../cli/client.ts'
import { command } from '../cli/command.ts'
import { address, hex, integer, preset } from '../cli/flags.ts'
import { print } from '../cli/output.ts'
import { readOperand } from '../cli/parse.ts'

const INTERVAL_MS = 1000

export const ping = command({
  operands: ['[ID|URL]'],
  summary: 'Measure the round trip to a node, by default the bootstrap node',
  examples: ['kadweb ping', 'kadweb ping localhost:4160 --count 5'],
  flags: { count: preset('N', integer(1), '1', 'How many pings, a second apart'), ...clientFlags },

  async run(invocation) {
    const { flags, json } = invocation
    const target = invocation.operands[0]?.trim()
    // A long run of hex digits is an id, if perhaps a mistyped one, and never a host name.
    const wanted =
      target && /^[0-9a-f]{20,}$/i.test(target) ? readOperand(target, hex(40, 'a node id')) : undefined
    const bootstrap = target === undefined || wanted ? flags.bootstrap : [readOperand(target, address)]

    await withClient({ ...invocation, flags: { ...flags, bootstrap } }, {}, async (dht, signal) => {
      const links = dht.links()
      const id = wanted ?? (links.find((link) => bootstrap.includes(link.address ?? '')) ?? links[0])?.id
      if (!id) throw new DhtError('PEER_UNREACHABLE', 'The node closed the link.')
      const url = links.find((link) => link.id === id)?.address
      for (let sent = 0; sent < flags.count; sent++) {
        if (sent) await sleep(INTERVAL_MS, undefined, { signal }).catch(() => signal.throwIfAborted())
        const rttMs = await dht.ping(id, { signal })
        await print(
          json,
          { id, address: url, rttMs },
          `${id}${url ? ` at ${url}` : ''}: ${rttMs.toFixed(1)} ms`,
        )
      }
    })
  },
})
