import { defineConfig } from 'vite'
import { inRoot } from './scripts/paths.js'
import { kadwebSource, simplePeerShims } from './scripts/resolve.js'
import { simplePeerDataOnly } from './scripts/simple-peer-data-only.js'

/** The demo page. `npx vite` serves it from source with hot reloading. */
export default defineConfig({
  root: inRoot('apps/demo'),
  // Relative, so that the page also works behind a proxy's path prefix.
  base: './',
  plugins: [kadwebSource('browser'), simplePeerShims(), simplePeerDataOnly()],
  optimizeDeps: { include: ['simple-peer'], rolldownOptions: { plugins: [simplePeerShims()] } },
  build: { outDir: inRoot('dist/demo'), emptyOutDir: true },
})
