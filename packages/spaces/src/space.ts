// The space that the app is handed.
import { type CallOptions, DhtError, optionsArgument } from '@kadweb/core'
import { bytesArgument, idToHex, invalid, valueArgument } from '@kadweb/core/toolkit'
import type { JoinOptions, Room } from '@kadweb/rooms'
import type { PrefixOptions, Space, SpaceStatus } from './api.ts'
import type { Shelf } from './device/shelf.ts'
import { Entries } from './entries.ts'
import type { Files } from './files/files.ts'
import { INSIDES, type SpaceInsides } from './internal.ts'
import type { Identity } from './keys/identity.ts'
import { SpaceLog } from './log.ts'
import type { Session } from './session.ts'
import { nameFrom, optionalName } from './values.ts'
import { watchOf } from './watch.ts'

const callOptions = (options: CallOptions | undefined): CallOptions => optionsArgument(options, ['signal'])

function prefixOptions(options: PrefixOptions | undefined): [CallOptions, string] {
  const { prefix, signal } = optionsArgument(options, ['prefix', 'signal'])
  return [{ signal }, optionalName(prefix, 'prefix')]
}

/** `opener` is the link's identity. The creator acts as the owner, whichever that is. */
export function spaceFor(
  session: Session,
  map: Shelf,
  opener: Identity,
  release: () => Promise<void>,
): Space {
  const { port, access } = session
  const entries = new Entries(session, map)
  const logs = new Map<string, SpaceLog>()
  const rooms = new Set<Room>()
  let closing: Promise<void> | undefined

  let owning: Promise<Pick<Space, 'invite' | 'invites' | 'revoke' | 'destroy'>> | undefined
  const owner = (): NonNullable<typeof owning> =>
    (owning ??= import('./later.ts').then(({ ownerCalls }) => ownerCalls(session)))

  let filing: Promise<Files> | undefined
  function files(): Promise<Files> {
    session.begin({})
    filing ??= import('./later.ts').then(({ Files }) => new Files(session, map))
    return filing
  }

  function logOf(kind: string, name: string): SpaceLog {
    const log = logs.get(`${kind}/${name}`) ?? new SpaceLog(session, kind, name)
    logs.set(`${kind}/${name}`, log)
    return log
  }

  function write(
    given: string,
    value: Uint8Array | undefined,
    options: CallOptions | undefined,
  ): Promise<void> {
    const name = nameFrom(given)
    return session.write(callOptions(options), () => entries.write(name, value))
  }

  async function close(): Promise<void> {
    await session.end(new DhtError('CLOSED', 'This space is closed. Open it again with openSpace().'))
    await Promise.all([
      release(),
      port.status() !== 'closed' && Promise.all(Array.from(rooms, (room) => room.leave())),
    ])
  }

  const space: Space = {
    id: idToHex(session.replica.copy.gate.id),
    link: opener.link,
    readLink: opener.readLink,
    readOnly: session.isReadOnly,
    role: access.identity.rootSeed ? 'owner' : opener.writer ? 'writer' : 'reader',
    get status() {
      return session.status
    },
    get unsaved() {
      return session.isUnsaved
    },
    get error() {
      return session.error
    },
    on(name: string, listener: (status: SpaceStatus) => void) {
      const isolated = port.isolated(listener)
      if (name === 'status') return session.statusChanged.on(isolated)
      if (name !== 'files') throw invalid('The event', "'status' or 'files'", name)
      const tell = port.scheduler.coalesce(0, () => session.isClosed || (isolated as () => void)())
      return map.added.on(({ item }) => item.header.length > 0 && tell())
    },
    put: async (name, value, options) => write(name, valueArgument(value), options),
    delete: async (name, options) => write(name, undefined, options),
    get: async (name, options) => session.read(callOptions(options), () => entries.get(nameFrom(name))),
    async list(options) {
      const [call, prefix] = prefixOptions(options)
      return session.read(call, () => entries.list(prefix))
    },
    watch(options) {
      const [call, prefix] = prefixOptions(options)
      return watchOf(session, session.begin(call), (stir) => entries.changes(prefix, stir))
    },
    log: (name) => logOf('app', nameFrom(name)),
    async putFile(name, data, options) {
      // Not by instanceof, which fails for what an iframe made. Bytes are copied now, so the caller may reuse them.
      const given =
        'arrayBuffer' in Object(data) ? (data as Blob) : bytesArgument('A file that is no Blob', data)
      return session.keep(
        files().then((all) => all.put(name, given, options)),
        true,
      )
    },
    deleteFile: async (name, options) => session.keep(files().then((all) => all.delete(name, options))),
    getFile: async (name, options) => (await files()).get(name, options),
    streamFile: async (name, options) => (await files()).stream(name, options),
    files: async (options) => (await files()).list(options),
    synced: async (options) => session.synced(callOptions(options)),
    invite: async (options) => (await owner()).invite(options),
    invites: async (options) => (await owner()).invites(options),
    revoke: async (id, options) => (await owner()).revoke(id, options),
    destroy: async (options) => (await owner()).destroy(options),

    async join<Presence>(options?: JoinOptions<Presence>) {
      const { presence, signal } = optionsArgument(options, ['presence', 'signal'])
      session.begin({ signal })
      if (access.end) throw access.end
      // Loaded now, so that an app which never joins does not pay for rooms.
      const room = await (await import('./room.ts')).joinSpace<Presence>(session, { presence, signal })
      if (session.isClosed) await room.leave()
      session.begin({})
      const { leave } = room
      rooms.add(room)
      room.leave = () => {
        rooms.delete(room)
        return leave()
      }
      return room
    },

    close() {
      closing ??= close()
      return closing
    },
  }
  const insides = (): SpaceInsides => {
    session.begin({})
    return { session, map, log: logOf, isWritten: (name) => entries.isWritten(name) }
  }
  return Object.assign(space, { [INSIDES]: insides })
}
