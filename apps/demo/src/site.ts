// What the page learns from its own URL.
export interface Site {
  bootstrap: string[]
  network: string
  /** This page's address, for another tab. */
  link: string
  /** Whether another device could load the page and reach its server. */
  shareable: boolean
  /** Whether the server that it joins is the one that served it. */
  hasOwnServer: boolean
}

export function siteAt(href: string): Site {
  const page = new URL(href)
  page.hash = ''
  const given = page.searchParams.getAll('bootstrap').filter((address) => address.trim())
  const folder = new URL('.', page).href
  const bootstrap =
    given.length > 0 ? given : [folder.replace(/^http/, 'ws').replace(/(:\/\/[^/]+)\/$/, '$1')]
  return {
    bootstrap,
    network: page.searchParams.get('network') || 'kadweb',
    link: page.href,
    shareable: !isLocal(page.href) && !bootstrap.every(isLocal),
    hasOwnServer: given.length === 0,
  }
}

/** The page's address for another device, if there is one. On localhost, only its server knows that. */
export async function linkForDevices(site: Site): Promise<string | undefined> {
  if (site.shareable) return site.link
  if (!site.hasOwnServer) return undefined
  const { addresses = [] }: { addresses?: string[] } = await fetch(new URL('healthz', site.link))
    .then((response) => response.json())
    .catch(() => ({}))
  const outer = addresses.find((address) => !isLocal(address))
  return outer && outer.replace(/^ws/, 'http').replace(/\/?(\?.*)?$/, '/') + new URL(site.link).search
}

function isLocal(address: string): boolean {
  const authority = address.trim().replace(/^\w+:\/\//, '')
  return /^(([\w-]+\.)*localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|::1)([:/?]|$)/i.test(authority)
}
