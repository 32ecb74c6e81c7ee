import type { Host, World } from '@kadweb/sim'

/** Where an item can be fetched: the index of a host that shares it. */
export type Holder = number

export interface Machine {
  readonly host: Host
  /** The peers that it keeps in touch with. */
  degree(): number
  /** The addresses and index entries that it stores. */
  stateEntries(): number
}

/** One participant, as the workload sees it. */
export interface Member extends Machine {
  share(item: string): Promise<void>
  find(item: string): Promise<Holder | undefined>
  /** Whether it could answer `find` by itself. */
  knows(item: string): boolean
}

export interface Overlay {
  /** A machine that someone runs for the network, and that churn spares. */
  readonly server?: Machine
  join(): Promise<Member>
}

export type StartOverlay = (world: World) => Promise<Overlay>
