/** Media, the stream interface, statistics and non-trickle ICE. The transport needs none of them. */
const UNUSED_METHODS = [
  ...['addTransceiver', 'addStream', 'addTrack', 'replaceTrack', 'removeTrack', 'removeStream'],
  ...['_requestMissingTransceivers', '_onTrack', '_write', '_onFinish', '_onInterval', '_onChannelMessage'],
  ...['_onChannelBufferedAmountLow', '_addIceCandidate', 'getStats', '_maybeReady', '_debug'],
  ...['address', 'send', '_onChannelOpen', '_startIceCompleteTimeout'],
]

/** A Rolldown plugin that empties the methods of simple-peer that kadweb never needs, and drops its logging. */
export function simplePeerDataOnly() {
  return {
    name: 'simple-peer-data-only',
    transform: {
      filter: { id: /[\\/]simple-peer[\\/]index\.js$/ },
      handler(source) {
        let code = source
        // Its methods are indented by two spaces. The version is pinned, and a miss fails the build.
        for (const name of UNUSED_METHODS) {
          const method = new RegExp(`^  ${name} \\(.*\\{$[^]*?^  \\}$`, 'm')
          if (!method.test(code)) throw new Error(`simple-peer has no method ${name}.`)
          code = code.replace(method, `  ${name} () {}`)
        }
        // Its default names public STUN servers, which have no place in the package even unused.
        code = code.replace(/^Peer\.config = \{$[\s\S]*?^\}$/m, 'Peer.config = {}')
        return code.replace(/^ +this\._debug\((.*\)|$[\s\S]*?^ +\))$/gm, '')
      },
    },
  }
}
