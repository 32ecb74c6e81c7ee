import { byId, setText } from '../dom.ts'
import { count } from '../format.ts'
import type { Session } from '../session.ts'

export function showServerSwitch(session: Session): void {
  const toggle = byId<HTMLInputElement>('server-switch')
  toggle.addEventListener('change', () => {
    session.gate.open = toggle.checked
    session.refresh()
  })

  session.onRefresh(({ links }) => {
    const peers = links.filter(({ address }) => !address).length
    const toServer = peers < links.length
    byId('server-wire').dataset.state = toServer ? 'up' : session.gate.open ? 'idle' : 'cut'
    byId('peers-wire').dataset.state = peers > 0 ? 'up' : 'idle'
    setText(byId('peers-end'), peers > 0 ? count(peers, 'peer') : 'no peers')
    setText(byId('switch-note'), describe(session.gate.open, toServer, peers > 0))
  })
}

function describe(allowed: boolean, toServer: boolean, toPeers: boolean): string {
  if (!allowed) {
    return toPeers
      ? 'Cut. Everything now goes through peers, over WebRTC.'
      : 'Cut, with no peer to go through, so this tab is offline. Switch back on and add peers first.'
  }
  if (toServer)
    return toPeers
      ? 'Linked to the server and to peers.'
      : 'The server is the only link. Add peers before you cut it.'
  return toPeers
    ? 'Not linked to the server at present. The node dials it again in its own time.'
    : 'Dialling the server…'
}
