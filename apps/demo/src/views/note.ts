// A private note with an invitation link. Spaces, Yjs and the editor are fetched when a note is first opened.
import { byId, setAvailable, setNote } from '../dom.ts'
import type { Note } from '../editor/note.ts'
import { count, messageOf, personName } from '../format.ts'
import type { Session } from '../session.ts'

const hasInvitation = (): boolean => location.hash.includes('kadweb-space-')

export function showNote(session: Session): void {
  const { dht, site } = session
  const startButton = byId('note-start')
  const status = byId('note-status')
  const nameField = byId<HTMLInputElement>('name')
  const linkField = byId<HTMLInputElement>('note-link')
  let pageLink = site.link
  let note: Note | undefined
  let opening: AbortController | undefined

  const ownName = (): string => personName(nameField.value, dht.id)

  function drawInvitation(): void {
    if (!note) return
    linkField.value = `${pageLink}#${note.link}`
    byId<HTMLAnchorElement>('note-tab').href = `${site.link}#${note.link}`
    history.replaceState(null, '', `#${note.link}`)
  }

  function drawStatus(): void {
    if (note) setNote(status, describe(note))
  }

  /** Without a link, it starts a new note. */
  async function open(link?: string): Promise<void> {
    opening?.abort()
    opening = new AbortController()
    const { signal } = opening
    note?.close()
    note = undefined
    byId('note-open').hidden = true
    setAvailable(startButton, false)
    setNote(status, 'Opening the note…')
    try {
      const { openNote } = await loadEditor()
      note = await openNote(dht, link, { parent: byId('note-editor'), onChange: drawStatus, signal })
      note.setName(ownName())
      byId('note-open').hidden = false
      drawInvitation()
      drawStatus()
      if (link) byId('note-card').scrollIntoView()
      else note.focus()
    } catch (error) {
      if (signal.aborted) return
      setNote(status, `The note could not be opened. ${messageOf(error)}`, 'error')
      byId('note-card').scrollIntoView({ block: 'nearest' })
      if (link && dht.status !== 'online') session.whenOnline().then(followAddress)
    }
    opening = undefined
    startButton.hidden = note !== undefined
    setAvailable(startButton, true)
  }

  function followAddress(): void {
    if (hasInvitation() && location.hash !== `#${note?.link}`) open(location.hash)
    // A jump to a section has replaced the link, which a reload needs.
    else drawInvitation()
  }

  startButton.addEventListener('click', () => opening || open())
  nameField.addEventListener('input', () => note?.setName(ownName()))
  linkField.addEventListener('focus', () => linkField.select())
  byId('note-copy').addEventListener('click', async () => {
    setNote(
      status,
      (await copy(linkField)) ? 'The link is copied.' : 'The link is selected: copy it by hand.',
    )
  })
  session.deviceLink.then((link) => {
    pageLink = link ?? pageLink
    drawInvitation()
  })
  addEventListener('hashchange', followAddress)
  followAddress()
}

function loadEditor(): Promise<typeof import('../editor/note.ts')> {
  return import('../editor/note.ts').catch(() => {
    throw new Error('The editor comes from this page’s server. Reload the page once that answers.')
  })
}

function describe({ state, others, readOnly }: Note): string {
  if (state === 'offline') return 'Offline. This is the copy on this device, which merges when it is back.'
  if (state === 'syncing') return 'Fetching what is stored…'
  const company = others > 0 ? `You and ${count(others, 'other')} have it open.` : 'Only you have it open.'
  return readOnly ? `${company} This link is for reading.` : company
}

async function copy(field: HTMLInputElement): Promise<boolean> {
  field.select()
  try {
    await navigator.clipboard.writeText(field.value)
    return true
  } catch {
    // A page on plain http has no clipboard API.
    return document.execCommand('copy')
  }
}
