// Prints what kadweb adds to a page: dist/ as an app's bundler would see it, minified and gzipped.
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { build } from 'rolldown'
import { inRoot } from './paths.js'

async function gzippedChunks(input) {
  const { output } = await build({ input, platform: 'browser', write: false, output: { minify: true } })
  const chunks = output.filter((file) => file.type === 'chunk')
  const bytes = (some) => some.reduce((sum, chunk) => sum + gzipSync(chunk.code, { level: 9 }).length, 0)
  return {
    eager: bytes(chunks.filter((chunk) => !chunk.isDynamicEntry)),
    lazy: bytes(chunks.filter((chunk) => chunk.isDynamicEntry)),
  }
}

/** In bytes. `curves` is loaded only by pages without WebCrypto. */
export async function bundleSizes() {
  const { eager, lazy } = await gzippedChunks(inRoot('dist/browser.js'))
  return { kadweb: eager, curves: lazy }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [name, bytes] of Object.entries(await bundleSizes())) {
    console.log(`${name.padEnd(8)}${(bytes / 1000).toFixed(1).padStart(6)} KB gzipped`)
  }
}
