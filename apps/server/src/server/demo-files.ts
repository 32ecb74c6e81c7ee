import { createHash } from 'node:crypto'
import { readdir, readFile, stat } from 'node:fs/promises'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { extname, join, sep } from 'node:path'
import { gzipSync } from 'node:zlib'

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.txt': 'text/plain; charset=utf-8',
  '.json': 'application/json',
  '.map': 'application/json',
  '.webmanifest': 'application/manifest+json',
  '.svg': 'image/svg+xml',
  '.png': 'image/png',
  '.ico': 'image/x-icon',
  '.woff2': 'font/woff2',
}

export interface DemoFile {
  type: string
  etag: string
  body: Buffer
  gzipped?: Buffer
}

/** The built page by URL path, empty if there is none. Read once, so no request ever names a file on disk. */
export async function loadDemo(folder: string): Promise<Map<string, DemoFile>> {
  const files = new Map<string, DemoFile>()
  for (const name of await readdir(folder, { recursive: true }).catch(() => [])) {
    const type = TYPES[extname(name)]
    if (!type || !(await stat(join(folder, name))).isFile()) continue
    const body = await readFile(join(folder, name))
    const file = {
      type,
      body,
      etag: `W/"${createHash('sha256').update(body).digest('base64url').slice(0, 22)}"`,
    }
    files.set(encodeURI(`/${name.replaceAll(sep, '/')}`), file)
    if (name === 'index.html') files.set('/', file)
  }
  return files
}

export function sendDemoFile(file: DemoFile, request: IncomingMessage, response: ServerResponse): void {
  const headers = { etag: file.etag, 'cache-control': 'no-cache', vary: 'accept-encoding' }
  if (request.headers['if-none-match'] === file.etag) {
    response.writeHead(304, headers).end()
    return
  }
  let { body } = file
  if (/\bgzip\b(?!;q=0(?![.\d]))/.test(String(request.headers['accept-encoding']))) {
    body = file.gzipped ??= gzipSync(file.body)
    response.setHeader('content-encoding', 'gzip')
  }
  response.writeHead(200, { ...headers, 'content-type': file.type, 'content-length': body.length }).end(body)
}
