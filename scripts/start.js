// Installs and builds what is missing, then runs `kadweb serve` with the given arguments.
import { installDependencies } from './install.js'
import { inRoot } from './paths.js'
import { foreground, run } from './shell.js'

installDependencies()
run(process.execPath, ['scripts/build.js', '--if-stale'])
process.exitCode = await foreground([
  process.execPath,
  inRoot('dist/cli.js'),
  'serve',
  ...process.argv.slice(2),
])
