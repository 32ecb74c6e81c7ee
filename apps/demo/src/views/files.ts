// Sharing a file, and searching for those of others.
import type { Dht } from 'kadweb'
import { type Share, searchFiles, shareFile } from 'kadweb/files'
import { byId, html, onSubmit, setNote } from '../dom.ts'
import { clip, count, messageOf, size } from '../format.ts'
import type { Session } from '../session.ts'
import { downloadRow } from './download.ts'

const SHOWN_RESULTS = 20

export function showFiles({ dht }: Session): void {
  offerSharing(dht)
  offerSearch(dht)
}

function offerSharing(dht: Dht): void {
  const picker = byId<HTMLInputElement>('file')
  const zone = byId('drop')
  const shareAll = (files: FileList | null | undefined): void =>
    byId('shared').prepend(...[...(files ?? [])].map((file) => sharedRow(dht, file)))

  picker.addEventListener('change', () => {
    shareAll(picker.files)
    picker.value = ''
  })
  zone.addEventListener('dragenter', () => zone.classList.add('over'))
  zone.addEventListener('dragleave', () => zone.classList.remove('over'))
  zone.addEventListener('drop', (event) => {
    zone.classList.remove('over')
    shareAll(event.dataTransfer?.files)
  })
  // A file dropped beside the zone would replace the page, and with it the node.
  for (const name of ['dragover', 'drop'] as const) {
    addEventListener(name, (event) => event.dataTransfer?.types.includes('Files') && event.preventDefault())
  }
}

function sharedRow(dht: Dht, file: File): Element {
  const cancel = new AbortController()
  const state = html('small', {}, 'reading…')
  const note = html('p', { class: 'note' })
  const stop = html('button', { type: 'button', class: 'link' }, 'Stop sharing')
  const row = html('li', {}, html('bdi', { class: 'grow' }, file.name), state, stop, note)
  const sharing: Promise<Share | undefined> = shareFile(dht, file, { signal: cancel.signal }).then(
    (share) => {
      state.textContent = `${size(file.size)} · shared`
      return share
    },
    (error) => {
      state.textContent = 'not shared'
      stop.textContent = 'Dismiss'
      setNote(note, messageOf(error), 'error')
      return undefined
    },
  )
  stop.addEventListener('click', async () => {
    cancel.abort()
    byId('file').focus()
    row.remove()
    await (await sharing)?.stop()
  })
  return row
}

function offerSearch(dht: Dht): void {
  const note = byId('search-note')
  const list = byId('found')
  /** Downloads stay listed, whatever is searched for next. */
  const started = new Map<string, Element>()
  let search: AbortController | undefined

  onSubmit(byId('search-form'), async () => {
    const words = byId<HTMLInputElement>('search').value
    search?.abort()
    search = new AbortController()
    const { signal } = search
    setNote(note, 'Searching…')
    try {
      const files = await searchFiles(dht, words, { signal })
      const rows = files.slice(0, SHOWN_RESULTS).map((file) => {
        const row: Element =
          started.get(file.hash) ?? downloadRow(dht, file, () => started.set(file.hash, row))
        return row
      })
      list.replaceChildren(...new Set([...rows, ...started.values()]))
      const shown = files.length > SHOWN_RESULTS ? ` These are the first ${SHOWN_RESULTS}.` : ''
      const none = `No shared file has “${clip(words, 40)}” in its name. Search by whole words.`
      setNote(note, files.length > 0 ? `Found ${count(files.length, 'file')}.${shown}` : none)
    } catch (error) {
      if (!signal.aborted) setNote(note, `The search failed. ${messageOf(error)}`, 'error')
    }
  })
}
