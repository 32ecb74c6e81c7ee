import { createHmac, randomBytes } from 'node:crypto'
import type { IceServer } from '@kadweb/core'

// A peer that was shed comes back for new credentials every one to two hours, and may miss a visit or two.
const LIFETIME_SECONDS = 6 * 3600

/** Credentials that coturn checks against its `static-auth-secret`, with no call back to this server. */
export function turnOffer(urls: readonly string[], secret: string): IceServer {
  // The name differs for each offer, so that coturn's `user-quota` applies to one peer.
  const username = `${Math.floor(Date.now() / 1000) + LIFETIME_SECONDS}:${randomBytes(6).toString('hex')}`
  return {
    urls: [...urls],
    username,
    credential: createHmac('sha1', secret).update(username).digest('base64'),
  }
}

/** Checked strictly, because one malformed URL makes a browser refuse every peer connection. */
export function turnUrl(given: string): string {
  const pattern =
    /^(?:(turns?):(?:\/\/)?)?([a-z0-9.-]+|\[[0-9a-f:.]+\])(?::(\d+))?\/?(\?transport=(?:udp|tcp))?$/
  const [, scheme = 'turn', host, port, query = ''] = pattern.exec(given.trim().toLowerCase()) ?? []
  if (!host || (port && (Number(port) < 1 || Number(port) > 65535))) {
    throw new Error(`"${given}" is not a TURN address, such as turn:example.org:3478.`)
  }
  return `${scheme}:${host}${port ? `:${port}` : ''}${query}`
}
