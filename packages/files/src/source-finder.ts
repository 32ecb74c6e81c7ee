// Finds a download's sources in the file's room, and decides when there are none.
import { DhtError } from '@kadweb/core'
import { swarmName } from './messages.ts'
import { MAX_PEERS, type Swarm } from './swarm.ts'

/** Leaves room for peers that dial this node. */
const ENOUGH_PEERS = 16
const DIALS_AT_ONCE = 8
const ROUND_SECONDS = 30
const STARVED_ROUND_SECONDS = 1

/** How long a download goes without a source before it fails, by what the last round found. */
const PATIENCE_SECONDS = {
  nobody: 2,
  /** Other downloaders may yet get a piece, and a listed node may be on its way back. */
  listed: 10,
  offline: 60,
  /** This node's other downloads hold all its channels. */
  busy: Number.POSITIVE_INFINITY,
}

export class SourceFinder {
  readonly #swarm: Swarm
  readonly #signal: AbortSignal
  readonly #fail: (error: unknown) => void
  #searching = false
  #secondsToRound = 0
  #starvedSeconds = 0
  #announced = false

  constructor(swarm: Swarm, signal: AbortSignal, fail: (error: unknown) => void) {
    this.#swarm = swarm
    this.#signal = signal
    this.#fail = fail
  }

  /** Called each second. `starved` means that no peer has anything that is missing here. */
  tick(starved: boolean): void {
    this.#starvedSeconds = starved ? this.#starvedSeconds + 1 : 0
    if (starved) this.#secondsToRound = Math.min(this.#secondsToRound, STARVED_ROUND_SECONDS)
    if (--this.#secondsToRound <= 0) void this.search()
  }

  fed(): void {
    this.#starvedSeconds = 0
  }

  async search(): Promise<void> {
    this.#secondsToRound = 0
    if (this.#searching) return
    this.#searching = true
    this.#secondsToRound = ROUND_SECONDS
    const starvedBefore = this.#starvedSeconds > 0
    const { holding } = this.#swarm
    let failure: unknown
    const found = await this.#round().catch((error) => {
      failure = error
      return 'offline' as const
    })
    this.#searching = false
    if (this.#signal.aborted) return
    if (starvedBefore && this.#starvedSeconds >= PATIENCE_SECONDS[found])
      this.#fail(failure ?? this.#noSources())
    else if (!holding && this.#swarm.holding) void this.search()
  }

  async #round(): Promise<keyof typeof PATIENCE_SECONDS> {
    const { dht, hash, peers, holding } = this.#swarm
    const name = swarmName(hash)
    const signal = this.#signal
    // Announcing before looking means that of two who start together, at least one sees the other.
    if (holding && !this.#announced) {
      // A node that cannot be listed can still download. The next round tries again.
      this.#announced = await dht.announce(name).then(
        () => true,
        () => false,
      )
    }
    const listed = (await dht.findPeers(name, { signal })).filter((id) => !this.#swarm.isBanned(id))
    const waiting = [...listed]
    let busy = false
    const dialInTurn = async (): Promise<void> => {
      for (let id = waiting.pop(); id && !signal.aborted; id = waiting.pop()) {
        if (peers.size >= (this.#starvedSeconds > 0 ? MAX_PEERS + 1 : ENOUGH_PEERS)) return
        if (peers.has(id)) continue
        try {
          this.#swarm.add(await dht.connect(id, { protocol: name, signal }), true)
        } catch (error) {
          busy ||= error instanceof DhtError && error.code === 'LIMIT_REACHED'
        }
      }
    }
    await Promise.all(Array.from({ length: DIALS_AT_ONCE }, dialInTurn))
    return busy ? 'busy' : listed.length + peers.size > 0 ? 'listed' : 'nobody'
  }

  #noSources(): DhtError {
    const { hash, holding } = this.#swarm
    return new DhtError(
      'NO_SOURCES',
      holding
        ? `No source is left for the rest of ${hash}. Try again when someone shares it.`
        : `Nobody within reach shares ${hash}. Check the hash, and that its sharer is still online.`,
    )
  }
}
