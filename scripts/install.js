import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './paths.js'
import { npm, run, which } from './shell.js'

/** Runs `npm ci` in a folder unless what is installed there is at least as new as its lock file. */
export function installDependencies(folder = root) {
  const installed = statSync(join(folder, 'node_modules/.package-lock.json'), { throwIfNoEntry: false })
  if (installed && installed.mtimeMs >= statSync(join(folder, 'package-lock.json')).mtimeMs) return
  npm(['ci', '--include=dev', '--no-audit', '--no-fund'], { cwd: folder })
}

/**
 * Takes a map from program to Debian package, and installs the missing ones when run as root on Debian.
 * Returns the packages that are still missing.
 */
export function installPrograms(packages) {
  const missing = () =>
    Object.keys(packages).flatMap((program) => (which(program) ? [] : [packages[program]]))
  if (missing().length > 0 && process.getuid?.() === 0 && existsSync('/etc/debian_version')) {
    const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }
    try {
      run('apt-get', ['update', '-qq'], { env })
      run('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...missing()], { env })
    } catch (error) {
      console.error(error.message)
    }
  }
  return missing()
}
