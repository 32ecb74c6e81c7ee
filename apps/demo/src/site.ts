// What the page learns from its own URL.
export interface Site {
  bootstrap: string[]
  network: string
  /** This page's address, for another tab. */
  link: string
  /** Whether another device could load the page and reach its server. */
  shareable: boolean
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
  }
}

function isLocal(address: string): boolean {
  const authority = address.trim().replace(/^\w+:\/\//, '')
  return /^(([\w-]+\.)*localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|::1)([:/?]|$)/i.test(authority)
}
