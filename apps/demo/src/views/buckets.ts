import { byId, html, listOf, setText } from '../dom.ts'
import { count, number } from '../format.ts'
import { bitsOf, K } from '../ids.ts'
import type { Session } from '../session.ts'

interface Row {
  prefix: string
  own: boolean
  contacts: { name: string; look: string }[]
  replacements: number
}

export function showBuckets(session: Session): void {
  const ownBits = bitsOf(session.dht.id)
  const showRows = listOf(byId('buckets'), bucketRow)
  /** Sorts prefixes by their XOR distance from this node. */
  const distanceOf = (prefix: string): string => [...prefix].map((bit, at) => +(bit !== ownBits[at])).join('')

  session.onRefresh(({ buckets, stats }) => {
    const rows = buckets.map(({ prefix, contacts, replacements }) => ({
      prefix,
      own: ownBits.startsWith(prefix),
      contacts: contacts
        .toSorted((a, b) => (a.id < b.id ? -1 : 1))
        .map(({ id, stale, linked }) => {
          const look = stale ? 'stale' : linked ? 'linked' : 'known'
          return { name: session.nameOf(id), look: session.isServer(id) ? 'server' : look }
        }),
      replacements,
    }))
    rows.sort((a, b) => (distanceOf(a.prefix) < distanceOf(b.prefix) ? 1 : -1))
    showRows(rows)
    byId('buckets').hidden = stats.contacts === 0
    byId('buckets-empty').hidden = stats.contacts > 0
    setText(byId('buckets-count'), `${count(stats.contacts, 'contact')}, farthest first`)
  })
}

function bucketRow({ prefix, own, contacts, replacements }: Row): Element {
  const slots = Array.from({ length: Math.max(K, contacts.length) }, (_, at) => {
    const contact = contacts[at]
    return html('i', contact ? { class: contact.look, title: `${contact.name} (${contact.look})` } : {})
  })
  const waiting = replacements > 0 ? ` +${replacements} waiting` : ''
  return html(
    'li',
    { class: own ? 'own' : '' },
    html('span', { class: 'id prefix' }, prefix ? `${prefix}…` : 'all ids'),
    prefix ? html('span', { class: 'muted' }, `1/${number(2 ** prefix.length)} of all ids`) : '',
    html('span', { class: 'fill' }, `${contacts.length}${waiting}`, own ? html('b', {}, ' + this tab') : ''),
    html('span', { class: 'slots', 'aria-hidden': 'true' }, ...slots),
  )
}
