// Fixed-layout binary codecs. Nothing nests by a peer's choice, and every length has a stated maximum.
import type { Coordinate } from '../addressing/coordinates.ts'
import { ID_BYTES, type Id, idFrom } from '../addressing/id.ts'
import { INLINE_BYTES } from '../contract/limits.ts'
import { allocate, equalBytes, textOf, utf8 } from '../util/bytes.ts'

/** One for all, since any peer can have it thrown and a stack trace is dear. */
const MALFORMED = /* @__PURE__ */ new Error('malformed')

/** Where a large message divides into parts that other messages may have too, such as a record's value. */
export const seams = /* @__PURE__ */ new WeakMap<Uint8Array, readonly number[]>()

export class Reader {
  readonly #source: Uint8Array
  offset = 0

  constructor(source: Uint8Array) {
    this.#source = source
  }

  get remaining(): number {
    return this.#source.length - this.offset
  }

  #advance(length: number): number {
    if (length > this.remaining) throw MALFORMED
    this.offset += length
    return this.offset - length
  }

  byte(): number {
    return this.#source[this.#advance(1)] as number
  }

  /** LEB128, in its shortest form only, so that a value has one encoding. */
  uint(max: number): number {
    let value = 0
    for (let scale = 1; scale <= 2 ** 49; scale *= 128) {
      const byte = this.byte()
      value += (byte & 127) * scale
      if (value > max || (byte === 0 && scale > 1)) break
      if (byte < 128) return value
    }
    throw MALFORMED
  }

  /** A view, not a copy. */
  bytes(length: number): Uint8Array {
    return this.#source.subarray(this.#advance(length), this.offset)
  }

  id(): Id {
    return idFrom(this.#source, this.#advance(ID_BYTES))
  }
}

export class Writer {
  #buffer = new Uint8Array(2048)
  #length = 0
  #seams: number[] = []

  #reserve(length: number): number {
    this.#length += length
    if (this.#length > this.#buffer.length) {
      const larger = new Uint8Array(this.#length * 2)
      larger.set(this.#buffer)
      this.#buffer = larger
    }
    return this.#length - length
  }

  byte(value: number): void {
    const offset = this.#reserve(1)
    this.#buffer[offset] = value
  }

  uint(value: number): void {
    let rest = value
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte((rest % 128) | 128)
    this.byte(rest)
  }

  bytes(value: Uint8Array): void {
    const offset = this.#reserve(value.length)
    this.#buffer.set(value, offset)
    if (value.length > INLINE_BYTES)
      this.#seams.push(offset, ...(seams.get(value) ?? []).map((at) => offset + at), this.#length)
  }

  /** Sets seams round what `write` adds, if that is large. */
  apart(write: () => void): void {
    const [start, count] = [this.#length, this.#seams.length]
    write()
    if (this.#length - start > INLINE_BYTES)
      this.#seams = [...this.#seams.toSpliced(count, 0, start), this.#length]
  }

  id(value: Id): void {
    const offset = this.#reserve(ID_BYTES)
    const buffer = this.#buffer
    for (let index = 0; index < ID_BYTES; index++) buffer[offset + index] = value.charCodeAt(index)
  }

  reset(): void {
    this.#length = 0
    if (this.#seams.length > 0) this.#seams = []
  }

  copy(): Uint8Array {
    const copy = allocate(this.#length)
    copy.set(this.#buffer.subarray(0, this.#length))
    if (this.#seams.length > 0) seams.set(copy, this.#seams)
    return copy
  }
}

export interface Codec<T> {
  write(writer: Writer, value: T): void
  read(reader: Reader): T
}

export type ValueOf<C> = C extends Codec<infer T> ? T : never

const scratch = /* @__PURE__ */ new Writer()

/** The result may share its buffer with other messages: see `allocate`. */
export function encode<T>(codec: Pick<Codec<T>, 'write'>, value: T, typeByte?: number): Uint8Array {
  scratch.reset()
  if (typeByte !== undefined) scratch.byte(typeByte)
  codec.write(scratch, value)
  return scratch.copy()
}

/** Returns `undefined` unless `bytes` is exactly one well-formed value. */
export function decode<T>(codec: Codec<T>, bytes: Uint8Array): T | undefined {
  const reader = new Reader(bytes)
  try {
    const value = codec.read(reader)
    return reader.remaining === 0 ? value : undefined
  } catch (error) {
    if (error === MALFORMED) return undefined
    throw error
  }
}

export function uint(max = Number.MAX_SAFE_INTEGER): Codec<number> {
  return { write: (writer, value) => writer.uint(value), read: (reader) => reader.uint(max) }
}

export const flag: Codec<boolean> = {
  write: (writer, value) => writer.byte(value ? 1 : 0),
  read: (reader) => reader.uint(1) === 1,
}

export const id: Codec<Id> = { write: (writer, value) => writer.id(value), read: (reader) => reader.id() }

export const coordinate: Codec<Coordinate> = {
  write(writer, point) {
    for (let shift = 24; shift >= 0; shift -= 8) writer.byte(point >> shift)
  },
  read: (reader) => (reader.byte() << 24) | (reader.byte() << 16) | (reader.byte() << 8) | reader.byte(),
}

/** Everything up to the end. */
export const rest: Codec<Uint8Array> = {
  write: (writer, value) => writer.bytes(value),
  read: (reader) => reader.bytes(reader.remaining),
}

export function fixed(length: number): Codec<Uint8Array> {
  return { write: rest.write, read: (reader) => reader.bytes(length) }
}

export function bytes(maxLength: number): Codec<Uint8Array> {
  return {
    write(writer, value) {
      writer.uint(value.length)
      writer.bytes(value)
    },
    read: (reader) => reader.bytes(reader.uint(maxLength)),
  }
}

export function text(maxBytes: number): Codec<string> {
  const raw = bytes(maxBytes)
  return {
    write: (writer, value) => raw.write(writer, utf8(value)),
    read(reader) {
      const given = raw.read(reader)
      const value = textOf(given)
      // Replacement characters are longer than what they replace, so such text could not be passed on.
      if (!equalBytes(utf8(value), given)) throw MALFORMED
      return value
    },
  }
}

/** One of a few names, sent as its position. */
export function choice<const Name extends string>(...names: Name[]): Codec<Name> {
  return {
    write: (writer, value) => writer.byte(names.indexOf(value)),
    read: (reader) => names[reader.uint(names.length - 1)] as Name,
  }
}

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    write(writer, value) {
      flag.write(writer, value !== undefined)
      if (value !== undefined) codec.write(writer, value)
    },
    read: (reader) => (flag.read(reader) ? codec.read(reader) : undefined),
  }
}

export function list<T>(codec: Codec<T>, maxCount: number): Codec<readonly T[]> {
  return {
    write(writer, values) {
      writer.uint(values.length)
      for (const value of values) codec.write(writer, value)
    },
    read(reader) {
      const values: T[] = []
      for (let left = reader.uint(maxCount); left > 0; left--) values.push(codec.read(reader))
      return values
    },
  }
}

/** The same bytes, as a part of their own: see `seams`. */
export function apart<T>(codec: Codec<T>): Codec<T> {
  return { write: (writer, value) => writer.apart(() => codec.write(writer, value)), read: codec.read }
}

/** The fields in order, with nothing between them. */
export function struct<T>(fields: { [Name in keyof T]: Codec<T[Name]> }): Codec<T> {
  const names = Object.keys(fields) as (keyof T)[]
  const codecs = names.map((name) => fields[name])
  return {
    write(writer, value) {
      for (let index = 0; index < names.length; index++) {
        codecs[index]?.write(writer, value[names[index] as keyof T])
      }
    },
    read(reader) {
      const value: Partial<T> = {}
      for (let index = 0; index < names.length; index++) {
        value[names[index] as keyof T] = codecs[index]?.read(reader)
      }
      return value as T
    },
  }
}
