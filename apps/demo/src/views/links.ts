import { bar, byId, html, listOf, setText } from '../dom.ts'
import { count, duration, shortId, size } from '../format.ts'
import type { Session } from '../session.ts'

const TRANSPORTS: Record<string, string> = { webrtc: 'WebRTC', websocket: 'WebSocket' }
/** A round trip of this length fills the bar. The scale is logarithmic, to fit both a LAN and an ocean. */
const FULL_BAR_MS = 1000

interface Row {
  id: string
  remark: string
  transport: string
  rttMs: number
}

export function showLinks(session: Session): void {
  const showRows = listOf(byId('links'), linkRow)
  session.onRefresh(({ links, stats }) => {
    const rows = links.map(({ id, transport, rttMs, address }) => ({
      id,
      remark: address ? 'server' : session.peers.has(id) ? 'in this page' : '',
      transport,
      rttMs: Math.round(rttMs),
    }))
    rows.sort((a, b) => b.transport.localeCompare(a.transport) || a.id.localeCompare(b.id))
    showRows(rows)
    byId('links-scroll').hidden = rows.length === 0
    byId('links-empty').hidden = rows.length > 0
    setText(byId('links-count'), `${rows.length} open`)
    const traffic = `Sent ${size(stats.bytesSent)}, received ${size(stats.bytesReceived)}`
    setText(
      byId('traffic'),
      `${traffic}, and passed on ${count(stats.forwarded, 'message')} for other nodes.`,
    )
  })
}

function linkRow({ id, remark, transport, rttMs }: Row): Element {
  const gauge = bar(Math.log1p(rttMs) / Math.log1p(FULL_BAR_MS))
  return html(
    'tr',
    {},
    html('td', {}, html('span', { class: 'id', title: id }, shortId(id)), ' ', html('small', {}, remark)),
    html('td', {}, html('span', { class: `badge ${transport}` }, TRANSPORTS[transport] ?? transport)),
    html(
      'td',
      { class: 'number' },
      html('span', { class: 'gauge' }, gauge, html('span', {}, duration(rttMs))),
    ),
  )
}
