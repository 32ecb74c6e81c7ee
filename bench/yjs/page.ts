// One editor's tab, with either provider. Times are since 1970, so that those of two tabs can be compared.
import { EditorView } from '@codemirror/view'
import { createDht } from 'kadweb'
import { createSpace, openSpace } from 'kadweb/spaces'
import { KadwebProvider } from 'kadweb/yjs'
import { yCollab } from 'y-codemirror.next'
import type { Awareness } from 'y-protocols/awareness'
import { WebrtcProvider } from 'y-webrtc'
import * as Y from 'yjs'

export interface Invitation {
  contender: 'kadweb' | 'y-webrtc'
  address: string
  /** The first tab has none, and makes one. */
  link?: string
}

const now = (): number => performance.timeOrigin + performance.now()
const doc = new Y.Doc()
const text = doc.getText()
/** When the text reached each length, in the editor if there is one. */
const reachedAt = new Map<number, number>()
const typedAt: number[] = []
let awareness: Awareness
let view: EditorView | undefined
text.observe(() => view || reachedAt.set(text.length, now()))

async function connect({ contender, address, link }: Invitation, onSync: () => void): Promise<string> {
  if (contender === 'kadweb') {
    const dht = await createDht({ bootstrap: address })
    const space = await (link ? openSpace(dht, link) : createSpace(dht))
    const provider = new KadwebProvider(space, doc)
    provider.once('sync', onSync)
    awareness = provider.awareness
    return space.link
  }
  const room = link ?? crypto.randomUUID()
  // Both options replace public hosts.
  const options = { signaling: [address], peerOpts: { config: { iceServers: [] } } }
  const provider = new WebrtcProvider(room, doc, options)
  provider.once('synced', onSync)
  awareness = provider.awareness
  return room
}

async function untilLength(length: number, limitMs: number): Promise<number | undefined> {
  for (const end = now() + limitMs; !reachedAt.has(length) && now() < end; )
    await new Promise((resolve) => setTimeout(resolve, 10))
  return reachedAt.get(length)
}

export const tab = {
  /** Resolves to the link. */
  async begin(invitation: Invitation, length: number): Promise<string> {
    const link = await connect(invitation, () => {})
    text.insert(0, 'ninechars\n'.repeat(length / 10))
    awareness.setLocalStateField('user', { name: 'First' })
    return link
  },

  /** Resolves to the ms until the tab has both the sync event and the text, or to nothing after `limitMs`. */
  async join(invitation: Invitation, length: number, limitMs: number): Promise<number | undefined> {
    const startedAt = now()
    const syncedAt = new Promise<number>((resolve, reject) =>
      connect(invitation, () => resolve(now())).catch(reject),
    )
    const late = new Promise<undefined>((resolve) => setTimeout(resolve, limitMs))
    const times = await Promise.race([Promise.all([syncedAt, untilLength(length, limitMs)]), late])
    if (times?.[1] === undefined) return undefined
    awareness.setLocalStateField('user', { name: 'Guest' })
    return Math.max(times[0], times[1]) - startedAt
  },

  openEditor(): void {
    const listener = EditorView.updateListener.of(
      ({ docChanged, state }) => docChanged && reachedAt.set(state.doc.length, now()),
    )
    const extensions = [yCollab(text, awareness), listener]
    view = new EditorView({ doc: text.toString(), extensions, parent: document.body })
    view.focus()
    addEventListener('keydown', ({ timeStamp }) => typedAt.push(performance.timeOrigin + timeStamp), true)
  },

  insert(): void {
    typedAt.push(now())
    text.insert(0, 'x')
  },

  members: (): number => awareness.getStates().size,
  length: (): number => text.length,
  takeTypedAt: (): number[] => typedAt.splice(0),

  /** When each of `count` more characters had come, or a later one. */
  async arrivals(length: number, count: number): Promise<number[]> {
    if (!(await untilLength(length + count, 10_000))) throw new Error('A keystroke did not arrive.')
    const reached = [...reachedAt]
    return Array.from({ length: count }, (_, index) =>
      Math.min(...reached.flatMap(([each, at]) => (each > length + index ? at : []))),
    )
  },
}
