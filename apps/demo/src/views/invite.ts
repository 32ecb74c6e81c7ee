// Ways to more nodes: peers in this page, a second tab, another device.
import { encode } from 'uqr'
import { byId, setAvailable, setNote, setText, svg } from '../dom.ts'
import { count, messageOf } from '../format.ts'
import { MAX_LOCAL_PEERS } from '../local-peers.ts'
import type { Session } from '../session.ts'

const BATCH = 10
/** A longer link makes a code too fine to scan at this size. */
const MAX_QR_CHARACTERS = 300

export function showInvite(session: Session): void {
  const { dht, site, gate, peers } = session
  const addButton = byId('add-peers')
  const removeButton = byId('remove-peers')
  let activity = ''
  let failure = ''

  const canAdd = (): boolean =>
    !activity && gate.open && dht.status === 'online' && peers.size < MAX_LOCAL_PEERS

  function describePeers(): string {
    const running = peers.size > 0 ? `This page also runs ${count(peers.size, 'real node')}` : ''
    if (peers.size >= MAX_LOCAL_PEERS) return `${running}, which is its limit.`
    if (!gate.open) return `${running && `${running}. `}New peers need the link to the server.`
    return running ? `${running}.` : 'Added peers are real nodes that run in this page.'
  }

  function draw(): void {
    setAvailable(addButton, canAdd())
    removeButton.hidden = peers.size === 0 || activity !== ''
    setNote(byId('peers-note'), activity || failure || describePeers(), failure ? 'error' : 'plain')
  }

  async function work(doing: string, job: () => Promise<void>): Promise<void> {
    activity = doing
    failure = ''
    draw()
    await job().catch((error) => {
      failure = messageOf(error)
    })
    activity = ''
    draw()
  }

  async function addBatch(): Promise<void> {
    const wanted = Math.min(MAX_LOCAL_PEERS, peers.size + BATCH)
    while (peers.size < wanted && gate.open) await peers.addOne()
  }

  addButton.addEventListener('click', () => canAdd() && work('Starting peers…', addBatch))
  removeButton.addEventListener('click', () => {
    addButton.focus()
    work('Handing their records over…', () => peers.removeAll())
  })
  session.onRefresh(({ status, links, buckets }) => {
    const known = [
      ...links,
      ...buckets.flatMap(({ contacts }) => contacts.filter(({ failures }) => !failures)),
    ]
    const alone = status === 'online' && known.every(({ id }) => session.isServer(id))
    byId('invite').classList.toggle('alone', alone)
    addButton.classList.toggle('primary', alone)
    setText(byId('invite-title'), alone ? 'No other tab is here yet' : 'Grow the network')
    draw()
  })

  byId<HTMLAnchorElement>('second-tab').href = site.link
  session.deviceLink.then((link) => {
    byId(link ? 'device-link' : site.hasOwnServer ? 'device-hint' : 'address-hint').hidden = false
    if (!link) return
    Object.assign(byId('device-url'), { href: link, textContent: link })
    if (link.length <= MAX_QR_CHARACTERS) drawQrCode(link)
  })
}

function drawQrCode(text: string): void {
  const { data, size } = encode(text, { border: 3 })
  const squares = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')))
  const code = byId<SVGElement>('qr')
  code.setAttribute('viewBox', `0 0 ${size} ${size}`)
  code.append(svg('path', { d: squares.join('') }))
}
