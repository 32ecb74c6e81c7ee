// Notices when this node may be apart from peers that it had, and so is in no position to say what is missing.
import { MINUTE, SECOND } from '../contract/limits.ts'
import type { Link } from '../links/link.ts'
import { RETURN_MS } from '../local/membership.ts'
import type { Overlay } from '../routing/overlay.ts'
import type { Bootstrap } from './bootstrap.ts'

/** Links that fall silent within this time of each other may have one cause. */
const LOSS_WINDOW_MS = MINUTE
/** Any peer can say that it is unsure, so that is believed only this often. */
const HEARSAY_EVERY_MS = 30 * SECOND
const REUNION_SPREAD_MS = 30 * SECOND
const WAKING_STEP_MS = 100

/** While this node slept, a bootstrap node may have restarted and waited for it in vain. Its other links may have slept too. */
export async function doubtAfterSleep({ local }: Overlay, bootstrap: Bootstrap): Promise<void> {
  const { membership, scheduler } = local
  const wokeAt = scheduler.now()
  while (bootstrap.isAwaited(wokeAt) && scheduler.now() < wokeAt + RETURN_MS) {
    membership.beUnsure(2 * WAKING_STEP_MS)
    await scheduler.sleep(WAKING_STEP_MS)
  }
}

/** `isKnown`: peers of an earlier run may be looking for this node at its address. */
export function watchForIsolation({ local, links }: Overlay, bootstrap: Bootstrap, isKnown: boolean): void {
  const { membership, scheduler } = local
  let losses: { at: number; timedOut: boolean }[] = []
  let wasCutOff = false
  let hearsayAt = Number.NEGATIVE_INFINITY
  const awaitPeers = (forMs = RETURN_MS): void => {
    membership.beUnsure(forMs)
    for (const link of links.all()) link.sendUnsure()
  }

  // In a small network a tab may reach the restarted node through others, before it has been back there itself.
  links.doubtHeard.on((link, forMs) => {
    const isTrusted = links.bootstrapAddressOf(link) !== undefined
    const mayHeed = links.routers.length < local.config.k && scheduler.now() - hearsayAt >= HEARSAY_EVERY_MS
    if (membership.unsureForMs === 0 && (isTrusted || (mayHeed && local.addresses.length === 0))) {
      hearsayAt = scheduler.now()
      awaitPeers(Math.min(forMs, RETURN_MS))
    } else if (isTrusted) membership.beUnsure(forMs)
  })

  // A first node cannot tell whether it begins a network, or one beside a network that goes on without it.
  membership.roleChanged.on(() => {
    if (local.serving && links.routers.length === 0 && (isKnown || !membership.isFounder)) awaitPeers()
  })
  links.closed.on(({ ending, healthy, status }: Link) => {
    if (ending) return
    const at = scheduler.now()
    const timedOut = !healthy && status.serving
    losses = [...losses.filter((loss) => at - loss.at < LOSS_WINDOW_MS).slice(-64), { at, timedOut }]
    // Two peers are enough to carry on without us.
    wasCutOff ||= links.routers.length === 0 && losses.filter((loss) => loss.timedOut).length >= 2
    if (losses.length < Math.max(3, (links.size + losses.length) / 4) || links.routers.length === 0) return
    // Losing a quarter of all links at once looks like a partition.
    bootstrap.visitSoon(REUNION_SPREAD_MS)
  })
  // The first to get through shows that the others can too.
  links.admitting.on(() => {
    if (wasCutOff && local.addresses.length > 0) awaitPeers()
    wasCutOff = false
  })
}
