/** A set of pieces as it is sent: piece 0 is the highest bit of the first byte. */
export class Bitfield {
  readonly bytes: Uint8Array
  size = 0

  constructor(bytes: Uint8Array) {
    this.bytes = bytes
    for (const _ of this) this.size++
  }

  static empty(pieces: number): Bitfield {
    return new Bitfield(new Uint8Array(Math.ceil(pieces / 8)))
  }

  static full(pieces: number): Bitfield {
    const all = Bitfield.empty(pieces)
    for (let piece = 0; piece < pieces; piece++) all.add(piece)
    return all
  }

  has(piece: number): boolean {
    return ((this.bytes[piece >>> 3] ?? 0) & (0x80 >> (piece & 7))) !== 0
  }

  /** Returns false if the piece was there already, or lies beyond the last byte. */
  add(piece: number): boolean {
    const byte = this.bytes[piece >>> 3]
    if (byte === undefined || this.has(piece)) return false
    this.bytes[piece >>> 3] = byte | (0x80 >> (piece & 7))
    this.size++
    return true
  }

  /** Whether it can describe a file of this many pieces. */
  fits(pieces: number): boolean {
    const spareBits = pieces % 8 === 0 ? 0 : 0xff >> (pieces % 8)
    return this.bytes.length === Math.ceil(pieces / 8) && ((this.bytes.at(-1) ?? 0) & spareBits) === 0
  }

  *[Symbol.iterator](): Iterator<number> {
    for (let piece = 0; piece < this.bytes.length * 8; piece++) if (this.has(piece)) yield piece
  }
}
