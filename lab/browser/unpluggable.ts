import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { launchChromium } from '../../e2e/harness/index.ts'
import { ensureChromium } from '../../scripts/chromium.js'

/** A Chromium in a network namespace of its own, whose cable can be pulled. DevTools' offline mode spares WebRTC. */
export async function unpluggableChromium() {
  if (!process.env.KADWEB_ISOLATED)
    throw new Error('This lab changes interfaces, so it needs a network namespace.')
  const holder = spawn('unshare', ['--net', 'sh', '-c', 'echo; read _'], {
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  await once(holder.stdout, 'data')
  const enter = ['nsenter', `--net=/proc/${holder.pid}/ns/net`]
  const outside = (command: string) => execFileSync('ip', command.split(' '))
  const inside = (command: string) => execFileSync(enter[0], [enter[1], 'ip', ...command.split(' ')])
  const plugIn = () => {
    inside('link set cable up')
    inside('route add default via 10.78.0.1')
  }
  outside(`link add socket type veth peer name cable netns ${holder.pid}`)
  outside('address add 10.78.0.1/24 dev socket')
  outside('link set socket up')
  inside('link set lo up')
  inside('address add 10.78.0.2/24 dev cable')
  plugIn()

  const folder = mkdtempSync(join(tmpdir(), 'kadweb-'))
  const launcher = join(folder, 'chromium')
  writeFileSync(launcher, `#!/bin/sh\nexec ${enter.join(' ')} '${await ensureChromium()}' "$@"\n`, {
    mode: 0o755,
  })
  const browser = await launchChromium([], launcher)
  return {
    browser,
    plugIn,
    unplug: () => inside('link set cable down'),
    async close() {
      await browser.close()
      outside('link delete socket')
      holder.stdin.end()
      rmSync(folder, { recursive: true })
    },
  }
}
