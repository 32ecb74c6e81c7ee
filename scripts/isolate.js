// Usage: node scripts/isolate.js COMMAND [ARGUMENT]...
import { isolated } from './namespace.js'
import { foreground } from './shell.js'

const command = process.argv.slice(2)
if (command.length === 0) throw new Error('Usage: node scripts/isolate.js COMMAND [ARGUMENT]...')
process.exitCode = await foreground(isolated(command))
