import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createServer, type PluginOption } from 'vite'
import { inRoot } from '../../scripts/paths.js'

export interface DevServer {
  url: string
  /** Changes a file on disk, as an editor does. */
  edit(name: string, change: (text: string) => string): void
  close(): Promise<void>
}

/** Runs Vite's dev server on an app that has a copy of the built package, and only these others, installed. */
export async function startVite(
  files: Record<string, string>,
  packages: string[] = [],
  plugins: PluginOption[] = [],
): Promise<DevServer> {
  const root = mkdtempSync(join(tmpdir(), 'kadweb-app-'))
  mkdirSync(join(root, 'node_modules'))
  for (const name of ['package.json', 'dist'])
    cpSync(inRoot(name), join(root, 'node_modules/kadweb', name), { recursive: true })
  for (const name of packages) symlinkSync(inRoot(`node_modules/${name}`), join(root, 'node_modules', name))
  for (const [name, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files }))
    writeFileSync(join(root, name), text)
  const server = await createServer({
    root,
    plugins,
    configFile: false,
    logLevel: 'error',
    // The watcher reports one change of a file in 50 ms and drops the rest, unless it waits for writes to end.
    server: {
      host: '127.0.0.1',
      port: 0,
      watch: { awaitWriteFinish: { stabilityThreshold: 60, pollInterval: 20 } },
    },
  })
  await server.listen()
  return {
    url: server.resolvedUrls?.local[0] as string,
    edit: (name, change) => writeFileSync(join(root, name), change(readFileSync(join(root, name), 'utf8'))),
    async close() {
      await server.close()
      rmSync(root, { recursive: true })
    },
  }
}
