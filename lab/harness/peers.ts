import { spawn } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chromium, type Page } from 'playwright-core'
import { onTestFinished } from 'vitest'
import { tempFolder } from '../../apps/server/test/harness.ts'
import { bundle } from '../../e2e/harness/index.ts'
import { ensureChromium } from '../../scripts/chromium.js'
import { inRoot } from '../../scripts/paths.js'
import type { Host } from './network.ts'

/** Runs a function elsewhere, where `kadweb` is a global. The function can use nothing from around it. */
export type Peer = <Argument, Result>(
  body: (argument: Argument) => Result,
  argument?: Argument,
) => Promise<Awaited<Result>>

export function nodePeer(host?: Host, env = {}): Peer {
  const [program, ...args] = [...(host?.under ?? []), process.execPath, inRoot('lab/harness/node-peer.js')]
  const child = spawn(program, args, {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, ...env },
  })
  onTestFinished(() => void child.kill('SIGKILL'))
  const calls = []
  child.on('message', ({ call, result, error }) =>
    error ? calls[call].reject(new Error(error)) : calls[call].resolve(result),
  )
  child.on('exit', (code, signal) => {
    for (const { reject } of calls) reject(new Error(`The peer ended with ${code ?? signal}`))
  })
  return (body, argument) =>
    new Promise((resolve, reject) => {
      child.send(
        { call: calls.push({ resolve, reject }) - 1, source: `(${body})`, argument },
        (error) => error && reject(error),
      )
    })
}

/** A blank tab of a Chromium that runs on `host`. It is driven through pipes, which cross namespaces. */
export async function chromiumTab(host: Host, args: string[] = []): Promise<Page> {
  const executablePath = join(tempFolder(), 'chromium')
  const script = `#!/bin/sh\nexec ${host.under.join(' ')} '${await ensureChromium()}' "$@"\n`
  writeFileSync(executablePath, script, { mode: 0o755 })
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', ...args],
  })
  onTestFinished(() => browser.close())
  return browser.newPage()
}

/** A page of an app at `origin`, whose files come from the test and not from the network. */
export async function chromiumPeer(
  host: Host,
  origin = 'http://app.example',
  args: string[] = [],
  entry = 'e2e/harness/default-entry.ts',
): Promise<Peer> {
  const files = await bundle(entry)
  const page = await chromiumTab(host, args)
  await page.route(`${origin}/**`, (route) => {
    const body = files[new URL(route.request().url()).pathname]
    return route.fulfill({ contentType: body ? 'text/javascript' : 'text/html', body: body ?? '' })
  })
  await page.goto(origin)
  await page.evaluate("import('/entry.js').then((entry) => void Object.assign(globalThis, entry))")
  return (body, argument) => page.evaluate(body, argument)
}

/** Starts the peer's node as the global `dht`, and returns its id. */
export function joinNetwork(peer: Peer, bootstrap: string | string[], options = {}): Promise<string> {
  return peer(
    async (options) => {
      globalThis.dht = await kadweb.createDht(options)
      return dht.id
    },
    { bootstrap, ...options },
  )
}

export function transportTo(peer: Peer, id: string): Promise<string | undefined> {
  return peer((id) => dht.links().find((link) => link.id === id)?.transport, id)
}
