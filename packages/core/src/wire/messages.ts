// What packets carry from end to end.

import type { Coordinate } from '../addressing/coordinates.ts'
import type { Id } from '../addressing/id.ts'
import {
  MAX_HOPS,
  MAX_ITEM_BYTES,
  MAX_K,
  MAX_SIGNAL_BYTES,
  MAX_SIGNALS_PER_DIAL,
  PAGE_RECORDS,
} from '../contract/limits.ts'
import { NO_BYTES } from '../util/bytes.ts'
import {
  apart,
  bytes,
  type Codec,
  choice,
  coordinate,
  encode,
  fixed,
  flag,
  id,
  list,
  optional,
  rest,
  struct,
  text,
  uint,
  type ValueOf,
} from './codec.ts'
import { addresses, need } from './frames.ts'
import { record } from './record.ts'
import { answer, MAX_RANGES, question, standing, territory } from './sync.ts'

export interface Proof {
  publicKey: Uint8Array
  signature: Uint8Array
}

export interface Envelope {
  type: number
  /** Random for a request and echoed by its replies (§2.3). For a notice, the session that it belongs to. */
  id: Id
  proof: Proof | undefined
  body: Uint8Array
}

const proof = optional(struct<Proof>({ publicKey: fixed(32), signature: fixed(64) }))

export const envelope: Codec<Envelope> = {
  write(writer, value) {
    writer.byte(value.type)
    writer.id(value.id)
    proof.write(writer, value.proof)
    writer.bytes(value.body)
  },
  read: (reader) => ({
    type: reader.byte(),
    id: reader.id(),
    proof: proof.read(reader),
    body: rest.read(reader),
  }),
}

/** Opens the body of every request and reply. */
export interface Sender {
  serving: boolean
  /** Network time in a request, to bound replays. Device time in a reply. */
  time: number
  coordinate: Coordinate
}

export interface Body<T> {
  sender: Sender
  content: T
}

function body<T>(content: Codec<T>): Codec<Body<T>> {
  return {
    write(writer, value) {
      flag.write(writer, value.sender.serving)
      writer.uint(value.sender.time)
      coordinate.write(writer, value.sender.coordinate)
      content.write(writer, value.content)
    },
    read: (reader) => ({
      sender: {
        serving: flag.read(reader),
        time: reader.uint(Number.MAX_SAFE_INTEGER),
        coordinate: coordinate.read(reader),
      },
      content: content.read(reader),
    }),
  }
}

export interface Method<Request, Response> {
  type: number
  request: Codec<Body<Request>>
  response: Codec<Body<Response>>
}

export type RequestOf<M> = M extends Method<infer Request, infer _> ? Request : never
export type ResponseOf<M> = M extends Method<infer _, infer Response> ? Response : never

function method<Request, Response>(
  type: number,
  request: Codec<Request>,
  response: Codec<Response>,
): Method<Request, Response> {
  return { type, request: body(request), response: body(response) }
}

/** A message that gets no reply. */
export interface Notice<T> {
  type: number
  content: Codec<T>
}

/** In one pass, since a channel's data is copied with each. */
export function encodeNotice<T>(notice: Notice<T>, id: Id, content: T, proof?: Proof): Uint8Array {
  const write: Codec<T>['write'] = (writer) => {
    envelope.write(writer, { type: notice.type, id, proof, body: NO_BYTES })
    notice.content.write(writer, content)
  }
  return encode({ write }, content)
}

export interface NamedContact {
  readonly id: Id
  readonly coordinate: Coordinate
}

/** A quarter more than k, so that a lookup still finds k live nodes when some of the closest are gone. */
export function namedCount(k: number): number {
  return Math.ceil(k * 1.25)
}

const contacts = list<NamedContact>(
  {
    write(writer, contact) {
      writer.id(contact.id)
      coordinate.write(writer, contact.coordinate)
    },
    read: (reader) => ({ id: reader.id(), coordinate: coordinate.read(reader) }),
  },
  2 * MAX_K,
)
const records = apart(list(record, PAGE_RECORDS))
const nothing = struct({})
const names = list(text(32), 8)

/** A writer's signed request to hold, or let go of, the next version of one entry. */
export const claim = struct({
  writer: fixed(32),
  item: bytes(MAX_ITEM_BYTES),
  ifVersion: uint(),
  token: id,
  time: uint(),
  release: flag,
  signature: fixed(64),
})
export type Claim = ValueOf<typeof claim>

/** `isNeeded`: the sender's side of the tree, as seen from the receiver, has fewer than k nodes. */
export const PING = method(1, struct({ isNeeded: flag }), nothing)
export const PLAIN_PING = { isNeeded: false }
export const FIND_NODE = method(2, struct({ target: id }), struct({ contacts }))
export const FIND_VALUE = method(
  3,
  struct({ keyId: id, scope: choice('immutable', 'newest', 'sample'), slot: optional(id) }),
  /** With `more`, deletes have filled the page before a value was reached. */
  struct({ contacts, standing, records, more: flag }),
)
export const STORE = method(
  4,
  struct({
    record,
    /** More of the same key, written together. They are acknowledged as one. */
    others: optional(records),
    /** A conditional write names its reservation, and the network time until which that is sure to hold. */
    fence: optional(struct({ token: id, until: uint() })),
  }),
  struct({
    contacts,
    result: choice('stored', 'stale', 'full', 'invalid', 'failed', 'fenced'),
    newer: optional(record),
  }),
)
export const SYNC = method(
  5,
  struct({
    questions: apart(list(question, MAX_RANGES)),
    /** With it, the one question is about all the keys that both nodes are replicas of. */
    territory: optional(territory),
    /** The asker is looking for the replicas of the first question's key, and wants them named. */
    seeks: flag,
    /** Keeps the exchange about that key open: changes are pushed until an UNWATCH with this token. */
    watch: optional(id),
  }),
  struct({ contacts, territory: optional(territory), answers: apart(list(answer, MAX_RANGES)) }),
)
export const RESERVE = method(
  7,
  struct({ keyId: id, claim }),
  struct({ contacts, standing, granted: flag, held: optional(record) }),
)
export const LINK = method(
  8,
  struct({ session: id, need, router: flag, addresses, schemes: names, transports: names }),
  struct({
    verdict: choice('dial', 'wait', 'negotiate', 'full', 'crossed', 'incompatible', 'busy'),
    addresses,
    transport: text(32),
  }),
)
export const OPEN_CHANNEL = method(
  9,
  struct({ channel: id, protocol: text(256), exchangeKey: optional(fixed(32)) }),
  struct({ verdict: choice('accepted', 'unheard', 'full'), exchangeKey: optional(fixed(32)) }),
)

export const REPLY_TYPE = 64

/** From a forwarder that could not pass a request on. It is a hint: nothing proves it. */
export const BOUNCE = { type: 65, content: choice('unreachable', 'busy') } satisfies Notice<unknown>
export const SIGNAL = {
  type: 66,
  content: struct({ index: uint(MAX_SIGNALS_PER_DIAL), data: bytes(MAX_SIGNAL_BYTES) }),
} satisfies Notice<unknown>
export const UNWATCH = { type: 68, content: struct({ keyId: id }) } satisfies Notice<unknown>
/** Channel data over the two ends' own link, and sealed for the way through relays. */
export const SEGMENT = { type: 69, content: rest } satisfies Notice<unknown>
export const SEALED_SEGMENT = {
  type: 70,
  content: struct({ counter: uint(), sealed: rest }),
} satisfies Notice<unknown>
/** The sender does not have this channel. */
export const CHANNEL_LOST = { type: 71, content: nothing } satisfies Notice<unknown>

// These three have a block's hash as their id, and cross one link.
/** With the hops that lead on to a node that has it. */
export const WANT = { type: 72, content: list(id, MAX_HOPS) } satisfies Notice<unknown>
export const UNWANT = { type: 73, content: nothing } satisfies Notice<unknown>
/** Empty if the sender could not get it. */
export const BLOCK = { type: 74, content: rest } satisfies Notice<unknown>

/** The request has arrived, and its gaps are being filled. */
export const FILLING = { type: 75, content: nothing } satisfies Notice<unknown>
/** A change, for all who watch its key by way of the receiver. It crosses one link. */
export const PUSH = { type: 76, content: record } satisfies Notice<unknown>
/** In place of a push, over a link that brought the last one late. */
export const HINT = { type: 77, content: struct({ mark: id }) } satisfies Notice<unknown>
/** With a mark, asks for that change and for pushes. Without, asks for hints. */
export const PREFER = { type: 78, content: struct({ mark: optional(id) }) } satisfies Notice<unknown>

/** To a writer, with the key as its id: its write has pushed this slot out of a full key. Nothing proves it. */
export const DROPPED = { type: 90, content: struct({ slot: id }) } satisfies Notice<unknown>
