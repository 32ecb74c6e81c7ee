// The others' carets. Those of y-codemirror.next need inline styles, which the page's policy forbids.
import type { Extension } from '@codemirror/state'
import { Decoration, type DecorationSet, EditorView, ViewPlugin, WidgetType } from '@codemirror/view'
import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { html } from '../dom.ts'
import { personName } from '../format.ts'

const LOOK = EditorView.theme({
  '.caret': { position: 'relative', margin: '0 -1px', borderLeft: '2px solid var(--good)' },
  // As generated content, a name is never selected or copied with the note.
  '.caret::after': {
    content: 'attr(data-name)',
    position: 'absolute',
    bottom: '90%',
    left: '-2px',
    maxWidth: '7rem',
    padding: '0 0.25rem',
    overflow: 'hidden',
    borderRadius: '0.25rem 0.25rem 0.25rem 0',
    background: 'var(--good)',
    color: 'var(--on-colour)',
    fontSize: '0.6875rem',
    lineHeight: '1.25',
    textOverflow: 'ellipsis',
    whiteSpace: 'nowrap',
    pointerEvents: 'none',
  },
  '.cm-scroller': { overflowX: 'hidden' },
})

class Caret extends WidgetType {
  readonly #name: string

  constructor(name: string) {
    super()
    this.#name = name
  }

  override eq(other: Caret): boolean {
    return other.#name === this.#name
  }

  toDOM(): HTMLElement {
    return html('span', { class: 'caret', 'data-name': this.#name, 'aria-hidden': 'true' })
  }
}

/** Must come after `yCollab`, which brings the text up to date first. */
export function carets(text: Y.Text, awareness: Awareness): Extension {
  function draw(view: EditorView): DecorationSet {
    const marks = [...awareness.getStates()].flatMap(([client, { name, caret }]) => {
      const index = client === awareness.clientID ? undefined : indexOf(caret, text)
      if (index === undefined || index > view.state.doc.length) return []
      const widget = new Caret(personName(name, client.toString(16)))
      return [Decoration.widget({ widget, side: 1 }).range(index)]
    })
    return Decoration.set(marks, true)
  }

  function share({ state }: EditorView): void {
    // It keeps to the character before it, so that another's typing does not carry it along.
    const caret = Y.createRelativePositionFromTypeIndex(text, state.selection.main.head, -1)
    if (!Y.compareRelativePositions(caret, awareness.getLocalState()?.caret ?? null))
      awareness.setLocalStateField('caret', caret)
  }

  const plugin = ViewPlugin.define(
    (view) => {
      const redraw = (_: unknown, origin: unknown): unknown => origin === 'local' || view.dispatch()
      awareness.on('change', redraw)
      return {
        marks: draw(view),
        update() {
          if (view.hasFocus) share(view)
          this.marks = draw(view)
        },
        destroy: () => awareness.off('change', redraw),
      }
    },
    { decorations: ({ marks }) => marks },
  )
  return [plugin, LOOK]
}

/** What a member says of its caret may be anything. */
function indexOf(caret: Y.RelativePosition | undefined, text: Y.Text): number | undefined {
  // Looking up a named type would create it.
  if (!caret || caret.tname) return undefined
  try {
    const found = Y.createAbsolutePositionFromRelativePosition(caret, text.doc as Y.Doc)
    return found?.type === text && Number.isInteger(found.index) && found.index >= 0 ? found.index : undefined
  } catch {
    return undefined
  }
}
