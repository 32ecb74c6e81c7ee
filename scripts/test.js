// Installs and builds what the tests need, then runs them. Arguments go to Vitest.
import { ensureChromium } from './chromium.js'
import { installDependencies } from './install.js'
import { isolated } from './namespace.js'
import { inRoot, root } from './paths.js'
import { foreground, run } from './shell.js'

installDependencies()
process.env.KADWEB_CHROMIUM = await ensureChromium()
run(process.execPath, ['scripts/build.js', '--if-stale'])
const vitest = [process.execPath, inRoot('node_modules/vitest/vitest.mjs'), 'run', ...process.argv.slice(2)]
process.exitCode = await foreground(isolated(vitest), { cwd: root })
