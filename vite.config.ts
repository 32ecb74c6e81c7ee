import { defineConfig } from 'vite'
import { inRoot } from './scripts/paths.js'
import { kadwebSource } from './scripts/resolve.js'
import { shippedSimplePeer } from './scripts/simple-peer.js'

/** The demo page. `npx vite` serves it from source with hot reloading. */
export default defineConfig({
  root: inRoot('apps/demo'),
  // Relative, so that the page also works behind a proxy's path prefix.
  base: './',
  plugins: [kadwebSource('browser'), shippedSimplePeer()],
  optimizeDeps: { include: ['simple-peer'], rolldownOptions: { plugins: shippedSimplePeer() } },
  build: {
    outDir: inRoot('dist/demo'),
    emptyOutDir: true,
    // Spaces import rooms lazily, and this page has them already.
    rolldownOptions: { checks: { ineffectiveDynamicImport: false } },
  },
})
