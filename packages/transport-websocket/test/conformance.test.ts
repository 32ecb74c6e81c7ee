import { test } from 'vitest'
import { dialled, transportChecks } from '../../core/test/conformance/index.ts'
import { websocket } from '../src/node.ts'

for (const { name, run } of transportChecks) {
  test(name, () => run(dialled(websocket(), websocket({ listen: { port: 0 } }))), 60_000)
}
