export const K = 20
export const VALUE_BYTES = 512

export type Kind = 'immutable' | 'signed'

/** One value, with its keys made and nothing sent yet. Nodes are numbered from 0. */
export interface Item {
  put(): Promise<unknown>
  /** Resolves to a value whose hash or signature has been checked. */
  get(reader: number): Promise<Uint8Array | undefined>
  /** For a DHT that can also return the first signed copy that it meets, which may be stale. */
  getFirst?(reader: number): Promise<Uint8Array | undefined>
  isHeldBy(node: number): boolean
}

export type MakeItem = (kind: Kind, writer: number, value: Buffer) => Item | Promise<Item>

/** Starts a network whose every message crosses `wire`. */
export type Contender = (size: number) => Promise<MakeItem>
