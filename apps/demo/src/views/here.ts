// Who has the page open: one room, with names as presence and waves as messages.
import { joinRoom, type Room } from 'kadweb/rooms'
import { byId, coalesced, html, listOf, onSubmit, setAvailable, setNote } from '../dom.ts'
import { count, messageOf, personName } from '../format.ts'
import type { Session } from '../session.ts'

const WAVE_MS = 3000
const RETRY_MS = 5000

interface Person {
  id: string
  name: string
  isWaving: boolean
}

export function showHere(session: Session): void {
  const { dht } = session
  const field = byId<HTMLInputElement>('name')
  const note = byId('here-note')
  const showPeople = listOf(byId('people'), personRow)
  const waving = new Set<string>()
  let room: Room<{ name?: unknown } | null> | undefined

  const drawSoon = coalesced(30, () => {
    if (!room) return
    const everyone = [{ id: dht.id, presence: { name: field.value } }, ...room.peers.values()]
    showPeople(
      everyone.map(({ id, presence }) => ({
        id,
        name: personName(presence?.name, id),
        isWaving: waving.has(id),
      })),
    )
    byId('people').hidden = false
    setAvailable(byId('wave'), true)
    const { size } = room.peers
    setNote(note, size > 0 ? `You and ${count(size, 'other')}.` : 'Only you. Open a second tab.')
  })

  function personRow({ id, name, isWaving }: Person): Element {
    const isOwn = id === dht.id
    const look = isWaving ? 'waving' : isOwn ? 'you' : ''
    return html('li', { class: look }, html('bdi', {}, name), isOwn ? ' (you)' : '', isWaving ? ' waves' : '')
  }

  function showWave(id: string): void {
    if (waving.has(id)) return
    waving.add(id)
    drawSoon()
    setTimeout(() => {
      waving.delete(id)
      drawSoon()
    }, WAVE_MS)
  }

  const complain = (error: unknown): void => setNote(note, messageOf(error), 'error')

  function announce(): void {
    room?.setPresence({ name: field.value }).catch(complain)
    drawSoon()
  }

  async function enter(): Promise<void> {
    await session.whenOnline()
    try {
      room = await joinRoom(dht, 'demo')
    } catch (error) {
      complain(error)
      setTimeout(enter, RETRY_MS)
      return
    }
    for (const event of ['join', 'presence', 'leave'] as const) room.on(event, drawSoon)
    room.on('message', ({ from, data }) => data === 'wave' && showWave(from))
    announce()
  }

  field.addEventListener('input', announce)
  onSubmit(byId('here-form'), () => {
    room?.broadcast('wave').then(() => showWave(dht.id), complain)
  })
  enter()
}
