// What a read or a condition must have seen: the resolved writes that a node within its reach was holding.
import type { DhtRecord } from '@kadweb/core/internal'
import { SECOND } from '../scheduler.ts'
import type { Key, Ledger, Write } from './ledger.ts'
import { withinReach } from './reach.ts'
import type { Site, Tab } from './site.ts'

/** A write has reached all of its replicas this long after it resolved, or after it came from beyond a partition. */
const SPREAD_MS = 5 * SECOND
const WITNESSES = 3

/** The network as it was when a call began. */
export class Freshness {
  private readonly startMs: number
  private readonly copies: Map<Tab, Map<string, DhtRecord>>
  private readonly reachable: Tab[]

  constructor(
    private readonly site: Site,
    private readonly ledger: Ledger,
    private readonly caller: Tab,
    private readonly key: Key,
  ) {
    this.startMs = site.world.nowMs
    this.copies = new Map(site.everyone.map((tab) => [tab, ledger.copies(tab, key)]))
    this.reachable = withinReach(site, caller, this.startMs)
  }

  /** The nodes that were within reach throughout. Call it when the call ends. */
  witnesses(): Tab[] {
    return withinReach(this.site, this.caller, this.startMs).filter((tab) => this.reachable.includes(tab))
  }

  /** For each slot, the last write that had resolved and that a witness held, with that witness. */
  due(): Map<string, { write: Write; holder: Tab }> {
    const due = new Map<string, { write: Write; holder: Tab }>()
    const witnesses = this.witnesses()
    for (const write of this.ledger.writes(this.key)) {
      const { slot, version, outcome, endMs } = write
      if (outcome !== 'resolved' || endMs > this.startMs || version <= (due.get(slot)?.write.version ?? 0))
        continue
      const holder = witnesses.find((tab) => {
        const held = this.copies.get(tab)?.get(slot)?.version ?? 0
        // Across a partition, a later version is no sign that the node ever had this one.
        return held === version || (held > version && tab.host.side === write.tab.host.side)
      })
      if (holder) due.set(slot, { write, holder })
    }
    return due
  }

  /** Whether the slot may be read as empty: `write`, or something later, is a delete or has run out. */
  mayBeGone({ slot, version, startMs, ttlMs = Infinity }: Write, holder: Tab): boolean {
    const held = this.copies.get(holder)?.get(slot) as DhtRecord
    const isRenewal = (record: DhtRecord): boolean => record.version === held.version && !record.deleted
    return (
      !this.ledger.isLive(held) ||
      // No copy of it need be left, while the holder has a later write that is still under way.
      startMs + ttlMs <= this.site.world.nowMs ||
      // One that was made during the call may have been replaced again by its end.
      this.ledger
        .writes(this.key, slot)
        .some(({ value, outcome, endMs }) => !value && outcome !== 'not stored' && endMs >= this.startMs) ||
      this.site.history
        .filter(({ host }) => host.diedAtMs >= this.startMs)
        .flatMap((tab) => [this.copies.get(tab)?.get(slot), this.ledger.copies(tab, this.key).get(slot)])
        .some(
          (record) =>
            record && record.version >= version && !isRenewal(record) && !this.ledger.isLive(record),
        )
    )
  }

  /** A read takes three replicas' word, so it may miss a write that three have yet to get. */
  mayMiss(write: Write): boolean {
    const { slot, version, endMs } = write
    const behind = this.site.history.filter((tab) => {
      const copies =
        this.copies.get(tab) ??
        (tab.host.diedAtMs >= this.startMs ? this.ledger.copies(tab, this.key) : undefined)
      const hasArrived = tab.startedAtMs >= this.startMs
      return copies && copies.size > 0 && (hasArrived || (copies.get(slot)?.version ?? 0) < version)
    })
    const holders = this.witnesses().filter(
      (tab) => (this.copies.get(tab)?.get(slot)?.version ?? 0) >= version,
    )
    // A node is within reach only while it serves, whatever it has held before.
    const arrivedMs = Math.min(
      ...holders.map((tab) => Math.max(tab.roleSinceMs, this.ledger.heldSinceMs(tab, write))),
    )
    return behind.length >= WITNESSES && this.startMs - Math.max(endMs, arrivedMs) < SPREAD_MS
  }
}
