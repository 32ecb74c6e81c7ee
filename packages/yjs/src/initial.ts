// A new document's first content, as an update that is the same wherever it is made.
import { NO_BYTES, type SpacePort, utf8 } from '@kadweb/core/toolkit'
import * as Y from 'yjs'

const DRAFTER = 0

/** Its client id is the hash of its content, so equal ones merge into one, and different ones cannot be mixed up. */
export function initialUpdate(port: SpacePort, initial: (doc: Y.Doc) => void): Uint8Array {
  const doc = new Y.Doc()
  doc.clientID = DRAFTER
  doc.transact(() => initial(doc))
  const hash = port.crypto.deriveKey(Y.encodeStateAsUpdate(doc), NO_BYTES, utf8('yjs/initial'), 4)
  const client = hash.reduce((sum, byte) => sum * 256 + byte, 0)
  // Renamed in place. A second run could give other content under the same id, which would split the document for good.
  const { clients } = doc.store
  const structs = clients.get(DRAFTER) ?? []
  for (const struct of structs)
    for (const id of struct instanceof Y.Item ? [struct.id, struct.origin, struct.rightOrigin] : [struct.id])
      if (id?.client === DRAFTER) id.client = client
  if (clients.delete(DRAFTER)) clients.set(client, structs)
  return Y.encodeStateAsUpdate(doc)
}
