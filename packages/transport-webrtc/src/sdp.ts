const linesOf = (sdp: string): string[] => sdp.split(/[\r\n]+/).filter(Boolean)

/** Takes the candidates out of a peer's description, so that they pass the same checks as trickled ones. */
export function splitDescription(text: string): { sdp: string; candidates: string[] } {
  const lines = linesOf(text)
  const media = lines.filter((line) => /^\s*m=/i.test(line))
  if (media.length !== 1 || !media[0]?.startsWith('m=application ') || !fingerprintsOf(text)) {
    throw new Error('the peer described something other than one encrypted data channel')
  }
  const isCandidate = (line: string): boolean => /candidate/i.test(line)
  return {
    sdp: `${lines.filter((line) => !isCandidate(line)).join('\r\n')}\r\n`,
    candidates: lines.filter(isCandidate).map((line) => line.slice('a='.length)),
  }
}

/** Every line that any stack could take for a fingerprint, so that a second one cannot be slipped in. */
function fingerprintsOf(sdp: string): string {
  return linesOf(sdp)
    .filter((line) => /fingerprint/i.test(line))
    .join('\n')
}

/** Equal at both ends only if each has the other's DTLS certificate. */
export function bindingOf(offer: string, answer: string): Uint8Array {
  return new TextEncoder().encode(`${fingerprintsOf(offer)}\n\n${fingerprintsOf(answer)}`)
}
