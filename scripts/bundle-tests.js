import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import { build } from 'rolldown'
import { inRoot, root } from './paths.js'
import { kadwebSource } from './resolve.js'

const isOurs = (id) => /^([./]|@kadweb\/|kadweb($|\/))/.test(id)
/** These mean something else once all modules are one, or need Vitest to load them. */
const NEEDS_VITEST = /import\.meta|\bvi\.(mock|doMock)\(|["']simple-peer["']/

/**
 * A plugin for Vitest that bundles each matching test file with the source that it imports, and leaves the bundle
 * to Node. Vitest takes seconds to rewrite so much code, and then reaches every import through a getter, which
 * slows a simulated network down.
 */
export function bundledTests(files) {
  return {
    name: 'bundled-tests',
    enforce: 'pre',
    async load(id) {
      if (!files.test(id)) return null
      const { output } = await build({
        input: id,
        platform: 'node',
        external: (name) => !isOurs(name),
        plugins: [kadwebSource('node')],
        transform: { target: 'es2022' },
        write: false,
        output: { codeSplitting: false, sourcemap: 'inline', sourcemapPathTransform: absolute },
      })
      const [{ code }] = output
      if (NEEDS_VITEST.test(code)) return null
      // Vitest does not touch a module under node_modules.
      const bundle = inRoot(`node_modules/.cache/bundled-tests/${relative(root, id)}.mjs`)
      mkdirSync(dirname(bundle), { recursive: true })
      writeFileSync(bundle, code)
      return `import ${JSON.stringify(bundle)}`
    },
  }
}

function absolute(source, mapPath) {
  return resolve(dirname(mapPath), source)
}
