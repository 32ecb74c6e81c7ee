import { installPrograms } from './install.js'
import { inRoot } from './paths.js'
import { isExecutable, run, which } from './shell.js'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable']

/** Chromium's path: from KADWEB_CHROMIUM or PATH, else installed by apt, else by Playwright. */
export async function ensureChromium() {
  const setting = process.env.KADWEB_CHROMIUM
  if (setting) {
    const path = isExecutable(setting) ? setting : which(setting)
    if (!path) throw new Error(`KADWEB_CHROMIUM is ${JSON.stringify(setting)}, which is not a program.`)
    return path
  }
  const onPath = NAMES.map(which).find(Boolean)
  if (onPath) return onPath

  const playwrights = (await import('playwright-core')).chromium.executablePath()
  if (isExecutable(playwrights)) return playwrights
  if (installPrograms({ chromium: 'chromium' }).length === 0) return which('chromium')
  run(process.execPath, [inRoot('node_modules/playwright-core/cli.js'), 'install', '--no-shell', 'chromium'])
  return playwrights
}
