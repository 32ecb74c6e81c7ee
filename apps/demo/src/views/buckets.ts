import { byId, html, listOf, setText } from '../dom.ts'
import { count, number } from '../format.ts'
import { bitsOf, K } from '../ids.ts'
import type { Session } from '../session.ts'

/** A table with this few buckets has room to show how each id starts. */
const ROOMY_BUCKETS = 2
const SHOWN_BITS = 8

interface Contact {
  name: string
  look: string
  bits: string
}

interface Row {
  prefix: string
  own: boolean
  contacts: Contact[]
  roomy: boolean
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
          return {
            name: session.nameOf(id),
            look: session.isServer(id) ? 'server' : look,
            bits: bitsOf(id).slice(0, SHOWN_BITS),
          }
        }),
      replacements,
      roomy: buckets.length <= ROOMY_BUCKETS,
    }))
    rows.sort((a, b) => (distanceOf(a.prefix) < distanceOf(b.prefix) ? 1 : -1))
    showRows(rows)
    byId('buckets').hidden = stats.contacts === 0
    byId('buckets-empty').hidden = stats.contacts > 0
    setText(byId('buckets-count'), `${count(stats.contacts, 'contact')}, farthest first`)
  })
}

function dot(contact: Contact | undefined): Element {
  if (!contact) return html('i', { class: 'dot free' })
  return html('i', { class: `dot ${contact.look}`, title: `${contact.name} (${contact.look})` })
}

function chip(contact: Contact | undefined, prefix: string): Element {
  if (!contact) return html('span', { class: 'chip' })
  const bits = html('span', {}, html('span', { class: 'shared' }, prefix), contact.bits.slice(prefix.length))
  return html('span', { class: 'chip', title: contact.name }, dot(contact), bits)
}

function bucketRow({ prefix, own, contacts, replacements, roomy }: Row): Element {
  const slots = Array.from({ length: Math.max(K, contacts.length) }, (_, at) =>
    roomy ? chip(contacts[at], prefix) : dot(contacts[at]),
  )
  const waiting = replacements > 0 ? ` +${replacements} waiting` : ''
  return html(
    'li',
    { class: own ? 'own' : '' },
    html('span', { class: 'id prefix' }, prefix ? `${prefix}…` : 'all ids'),
    prefix ? html('span', { class: 'muted' }, `1/${number(2 ** prefix.length)} of all ids`) : '',
    html('span', { class: 'fill' }, `${contacts.length}${waiting}`, own ? html('b', {}, ' + this tab') : ''),
    html('span', { class: roomy ? 'slots roomy' : 'slots', 'aria-hidden': 'true' }, ...slots),
  )
}
