// Bundles a TypeScript program and runs it, as Node 20 cannot run one itself.
// Usage: node scripts/run.js [--isolate] [NODE FLAG]... ENTRY.ts [ARGUMENT]...
import { basename, dirname, isAbsolute, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { ensureChromium } from './chromium.js'
import { installDependencies } from './install.js'
import { isolated } from './namespace.js'
import { inRoot } from './paths.js'
import { kadwebSource } from './resolve.js'
import { foreground } from './shell.js'
import { shippedSimplePeer } from './simple-peer.js'

const words = process.argv.slice(2)
const entryAt = words.findIndex((word) => !word.startsWith('-'))
if (entryAt < 0)
  throw new Error('Usage: node scripts/run.js [--isolate] [NODE FLAG]... ENTRY.ts [ARGUMENT]...')
const flags = words.slice(0, entryAt)
const entry = resolve(words[entryAt])

/** Installed packages stay where they are, and so do these scripts, which find the root from their own URL. */
const leaveOutside = {
  name: 'leave-outside',
  resolveId(id, importer) {
    if (!importer || id.startsWith('\0') || isAbsolute(id) || importer.includes('node_modules')) return null
    if (!id.startsWith('.')) return /^(@kadweb\/|simple-peer$)/.test(id) ? null : { id, external: true }
    const path = resolve(dirname(importer), id)
    return path.startsWith(resolve(inRoot('scripts')))
      ? { id: pathToFileURL(path).href, external: true }
      : null
  },
}

installDependencies()
const { build } = await import('rolldown')
// Beside the entry, so that it finds the same node_modules.
const file = join(dirname(entry), '.build', `${basename(entry, '.ts')}.mjs`)
const { output } = await build({
  input: entry,
  platform: 'node',
  plugins: [kadwebSource('node'), shippedSimplePeer(), leaveOutside],
  output: { file, codeSplitting: false, sourcemap: true },
})

// Nothing can be installed from inside the namespace.
if (output[0].imports.includes(new URL('./chromium.js', import.meta.url).href))
  process.env.KADWEB_CHROMIUM = await ensureChromium()

const nodeFlags = ['--enable-source-maps', ...flags.filter((flag) => flag !== '--isolate')]
const command = [process.execPath, ...nodeFlags, file, ...words.slice(entryAt + 1)]
process.exitCode = await foreground(flags.includes('--isolate') ? isolated(command) : command)
