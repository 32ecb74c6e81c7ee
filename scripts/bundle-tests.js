import { dirname, resolve } from 'node:path'
import { build } from 'rolldown'
import { kadwebSource } from './resolve.js'

const isOurs = (id) => /^([./]|@kadweb\/|kadweb($|\/))/.test(id)
/** These mean something else once all modules are one. */
const NEEDS_MODULES = /import\.meta|\bvi\.(mock|doMock)\(/

/**
 * A plugin for Vitest that bundles each matching test file with the source that it imports. Vitest reaches every
 * import through a getter, which slows a simulated network down.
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
        output: { codeSplitting: false, sourcemap: 'hidden', sourcemapPathTransform: absolute },
      })
      const [{ code, map }] = output
      return NEEDS_MODULES.test(code) ? null : { code, map }
    },
  }
}

function absolute(source, mapPath) {
  return resolve(dirname(mapPath), source)
}
