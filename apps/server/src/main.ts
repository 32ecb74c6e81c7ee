import { runCli } from './cli/run.ts'
import { commands } from './commands/index.ts'

const exitCode = await runCli(commands, process.argv.slice(2))
// Writes to a pipe may still be queued, and `process.exit` would cut them off.
for (const stream of [process.stdout, process.stderr]) await new Promise((done) => stream.write('', done))
process.exit(exitCode)
