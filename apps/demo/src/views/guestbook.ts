import type { Entry } from 'kadweb'
import { byId, coalesced, html, listOf, onSubmit, setNote, setText } from '../dom.ts'
import { clip, messageOf, shortId } from '../format.ts'
import type { Session } from '../session.ts'

const KEY = 'guestbook'
const DAY_MS = 24 * 60 * 60 * 1000
const MAX_CHARACTERS = 280
const SHOWN = 50
/** As many as a key holds. A watch does not say when a full key drops an entry. */
const KEPT = 1000

type Message = Pick<Entry, 'writer' | 'item' | 'version' | 'expiresAt'> & { text: string }

/** Forgets the expired messages and the oldest beyond `KEPT`. Returns the rest, newest first. */
export function prune(messages: Map<string, Message>, now: number): Message[] {
  const kept: Message[] = []
  for (const [slot, message] of [...messages].sort(([, a], [, b]) => b.version - a.version)) {
    if (message.expiresAt > now && kept.length < KEPT) kept.push(message)
    else messages.delete(slot)
  }
  return kept
}

export function showGuestbook(session: Session): void {
  const { dht, traces } = session
  const field = byId<HTMLInputElement>('message')
  const note = byId('guestbook-note')
  const messages = new Map<string, Message>()
  const showRows = listOf(byId('guestbook'), messageRow)

  function draw(): void {
    showRows(prune(messages, session.networkNow()).slice(0, SHOWN))
    byId('guestbook-scroll').hidden = messages.size === 0
    const empty = byId('guestbook-empty')
    empty.hidden = messages.size > 0
    setText(
      empty,
      dht.status === 'online' ? 'Nobody has signed yet. Be the first.' : 'Waiting for the network…',
    )
  }

  function messageRow({ writer, item, version, text }: Message): Element {
    const own = writer === dht.publicKey
    const time = new Date(version).toLocaleTimeString([], { hour: 'numeric', minute: '2-digit' })
    const author = html('span', { class: own ? 'id you' : 'id' }, own ? 'you' : shortId(writer))
    const row = html('li', {}, author, html('bdi', { class: 'grow' }, text), html('small', {}, time))
    if (!own) return row
    const remove = html('button', { type: 'button', class: 'link' }, 'Delete')
    remove.addEventListener('click', async () => {
      if (await write('Deleting', () => dht.delete(KEY, { item }))) byId('guestbook-scroll').focus()
    })
    row.lastChild?.before(remove)
    return row
  }

  async function write(doing: string, call: () => Promise<unknown>): Promise<boolean> {
    setNote(note, `${doing}…`)
    try {
      await traces.follow(call).result
      setNote(note, '')
      return true
    } catch (error) {
      setNote(note, `${doing} failed. ${messageOf(error)}`, 'error')
      return false
    }
  }

  async function watch(): Promise<void> {
    const drawSoon = coalesced(30, draw)
    for await (const entry of dht.watch(KEY)) {
      const { writer, item, version, expiresAt } = entry
      if (entry.deleted) messages.delete(writer + item)
      else
        messages.set(writer + item, {
          writer,
          item,
          version,
          expiresAt,
          text: clip(entry.text(), MAX_CHARACTERS),
        })
      drawSoon()
    }
  }

  onSubmit(byId('guestbook-form'), async () => {
    const text = field.value.trim()
    if (!text) return
    field.value = ''
    const signed = await write('Signing', () =>
      dht.put(KEY, text, { item: String(Date.now()), ttlMs: DAY_MS }),
    )
    if (!signed) field.value ||= text
  })
  session.onRefresh(draw)
  watch().catch((error) => setNote(note, `The guestbook has stopped. ${messageOf(error)}`, 'error'))
}
