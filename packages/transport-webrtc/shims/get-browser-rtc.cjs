// The real package also looks for vendor prefixes that no browser has any more.
module.exports = () => (globalThis.RTCPeerConnection ? globalThis : null)
