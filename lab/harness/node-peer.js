// A process that runs the functions that a lab sends it, with the built package as the global `kadweb`.
import { runInThisContext } from 'node:vm'
import * as kadweb from 'kadweb'

globalThis.kadweb = kadweb
process.on('disconnect', () => process.exit())
process.on('message', async ({ call, source, argument }) => {
  try {
    process.send({ call, result: await runInThisContext(source)(argument) })
  } catch (error) {
    process.send({ call, error: `${error.code ?? error.name}: ${error.message}` })
  }
})
