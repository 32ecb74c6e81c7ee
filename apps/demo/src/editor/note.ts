// CodeMirror on a Yjs document in a space. Only `import()` may load this folder, which keeps it off the first screen.
import { EditorState } from '@codemirror/state'
import { EditorView, keymap, placeholder } from '@codemirror/view'
import type { Dht } from 'kadweb'
import { createSpace, openSpace } from 'kadweb/spaces'
import { KadwebProvider } from 'kadweb/yjs'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import { Doc } from 'yjs'
import { html } from '../dom.ts'
import { carets } from './carets.ts'

export interface Note {
  readonly link: string
  readonly readOnly: boolean
  readonly state: 'offline' | 'syncing' | 'synced'
  /** How many others have it open. */
  readonly others: number
  setName(name: string): void
  focus(): void
  close(): void
}

interface NoteOptions {
  parent: Element
  /** Called when `state` or `others` may have changed. */
  onChange(): void
  signal: AbortSignal
}

const LOOK = EditorView.theme({
  '&.cm-focused': { outline: 'none' },
  '.cm-scroller': { maxHeight: '16rem', fontFamily: 'inherit', fontSize: '1rem', lineHeight: '1.75' },
  '.cm-content': { minHeight: '9rem', padding: '0.875rem 0', caretColor: 'var(--ink)' },
  '.cm-line': { padding: '0 0.75rem' },
  '.cm-placeholder': { color: 'var(--muted)', fontStyle: 'italic' },
})

function breakLine(view: EditorView): boolean {
  if (!view.state.readOnly) view.dispatch(view.state.replaceSelection('\n'), { scrollIntoView: true })
  return true
}

export async function openNote(dht: Dht, link: string | undefined, options: NoteOptions): Promise<Note> {
  const { parent, onChange, signal } = options
  const space = await (link ? openSpace(dht, link, { signal }) : createSpace(dht, { signal }))
  const doc = new Doc()
  const text = doc.getText()
  const provider = new KadwebProvider(space, doc, { name: 'note' })
  const { awareness } = provider
  provider.on('status', onChange)
  provider.on('sync', onChange)
  awareness.on('change', ({ added, removed }: Record<'added' | 'removed', number[]>) => {
    if (added.length + removed.length > 0) onChange()
  })

  // In a shadow root CodeMirror needs no <style> element, which the page's policy forbids.
  const root = parent.appendChild(html('div')).attachShadow({ mode: 'open' })
  const view = new EditorView({
    root,
    parent: root,
    doc: text.toString(),
    extensions: [
      yCollab(text, null),
      carets(text, awareness),
      keymap.of([{ key: 'Enter', run: breakLine, shift: breakLine }, ...yUndoManagerKeymap]),
      placeholder(space.readOnly ? 'Nothing is written yet.' : 'Write something…'),
      EditorState.readOnly.of(space.readOnly),
      EditorView.contentAttributes.of({ 'aria-label': 'The note', tabindex: '0' }),
      EditorView.lineWrapping,
      LOOK,
    ],
  })

  return {
    link: space.link,
    readOnly: space.readOnly,
    get state() {
      return provider.status !== 'connected' ? 'offline' : provider.synced ? 'synced' : 'syncing'
    },
    get others() {
      return awareness.getStates().size - 1
    },
    setName: (name) => awareness.setLocalStateField('name', name),
    focus: () => view.focus(),
    close() {
      view.destroy()
      root.host.remove()
      doc.destroy()
      space.close()
    },
  }
}
