import { inRoot } from './paths.js'

const SIMPLE_PEER_SHIMS = {
  buffer: 'buffer',
  debug: 'debug',
  'err-code': 'err-code',
  'get-browser-rtc': 'get-browser-rtc',
  'queue-microtask': 'queue-microtask',
  randombytes: 'randombytes',
  'readable-stream': 'duplex',
}

/** A plugin for Vite and Rolldown that resolves `kadweb` to its source, for `'node'` or `'browser'`. */
export function kadwebSource(platform) {
  const entries = { kadweb: platform, 'kadweb/files': 'files', 'kadweb/testing': 'testing' }
  return {
    name: 'kadweb-source',
    enforce: 'pre',
    resolveId: (id) => (Object.hasOwn(entries, id) ? inRoot(`packages/kadweb/src/${entries[id]}.ts`) : null),
  }
}

/** Gives simple-peer small stand-ins for its Node dependencies, which would triple its size. */
export function simplePeerShims() {
  return {
    name: 'simple-peer-shims',
    enforce: 'pre',
    resolveId: (id, importer) =>
      Object.hasOwn(SIMPLE_PEER_SHIMS, id) && /[\\/]simple-peer[\\/]index\.js$/.test(importer ?? '')
        ? inRoot(`packages/transport-webrtc/shims/${SIMPLE_PEER_SHIMS[id]}.cjs`)
        : null,
  }
}
