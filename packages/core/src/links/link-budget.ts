// Which links a node would keep: one in every subtree, then its nearest neighbours, then low round trips.
import { compareDistance, type Id, sharedBits } from '../addressing/id.ts'
import { Need } from '../wire/frames.ts'

/** Below this, differences in round trip are noise and should not move links. */
export const NOISE_MS = 10
/** A node that does not route holds this many links, one for each parallel request. */
export const CLIENT_LINKS = 3
/** A spare link gives way only to one that costs less than this share of it, so that links seldom change. */
const DISPLACING_SHARE = 0.6
/** A resting node is a neighbour to so many that are not its own. The others turn to their next nearest. */
const RESTING_FAVOURS = 2

export interface Linked {
  readonly id: Id
  readonly rttMs: number
  readonly status: { readonly serving: boolean; readonly hub: boolean; readonly need: number }
}

export interface Standing {
  /** This node's own need of the link. */
  need: number
  /** Links of the lowest rank go first, and among those the one of highest cost. */
  rank: number
  cost: number
}

export interface BudgetView {
  self: Id
  maxLinks: number
  /** False for a node that neither routes nor is on its way there. */
  router: boolean
  /** True until the join, and any probation, has finished. */
  joining: boolean
  /** True for a tab that has been hidden for a while. Each link costs it traffic even when nothing is said. */
  resting: boolean
  /** Peers with an open channel. */
  pinned: ReadonlyMap<Id, unknown>
}

export function neighbourLinks(maxLinks: number, resting = false): number {
  return Math.max(2, Math.min(resting ? 3 : 8, Math.floor(maxLinks / 3)))
}

/**
 * What a spare link is worth, as a cost: its round trip, raised by each faster link into the same subtree,
 * and more so by one that also shares its next bits, since that one already leads to the same ids.
 */
export function spareCost(id: Id, rttMs: number, level: number, sameSubtree: readonly Linked[]): number {
  let crowding = 1
  for (const other of sameSubtree) {
    if (other.id !== id && other.rttMs <= rttMs) crowding += Math.min(3, sharedBits(id, other.id) - level) / 2
  }
  return (rttMs + NOISE_MS) * crowding
}

/** The links to serving peers, by the number of bits that they share with `self`. */
export function bySubtree<L extends Linked>(self: Id, links: Iterable<L>): Map<number, L[]> {
  const subtrees = new Map<number, L[]>()
  for (const link of links) {
    if (!link.status.serving) continue
    const level = sharedBits(self, link.id)
    const subtree = subtrees.get(level)
    if (subtree) subtree.push(link)
    else subtrees.set(level, [link])
  }
  return subtrees
}

/** How much this node would miss each link. */
export function needsOf<L extends Linked>(view: BudgetView, links: readonly L[]): Map<L, number> {
  const needs = new Map<L, number>()
  for (const link of links) {
    const held = (view.pinned.size > 0 && view.pinned.has(link.id)) || (view.joining && link.status.hub)
    needs.set(link, held ? Need.neighbour : Need.spare)
  }
  const routers = links.filter((link) => link.status.serving)
  if (view.router) {
    routers.sort((a, b) => compareDistance(view.self, a.id, b.id))
    const levels = routers.map((link) => sharedBits(view.self, link.id))
    for (const [index, link] of routers.entries()) {
      // With two links in a subtree either may go, since the other then becomes vital.
      if (levels[index] !== levels[index - 1] && levels[index] !== levels[index + 1])
        needs.set(link, Need.vital)
      else if (index < neighbourLinks(view.maxLinks, view.resting)) needs.set(link, Need.neighbour)
    }
  }
  if (!view.router || routers.length <= CLIENT_LINKS) {
    // A hub is let go wherever an ordinary peer can take its place.
    routers.sort((a, b) => Number(a.status.hub) - Number(b.status.hub) || a.rttMs - b.rttMs)
    for (const link of routers.slice(0, CLIENT_LINKS)) needs.set(link, Need.vital)
  }
  return needs
}

/** The oldest links keep their favour, so that none is opened only to shed another. */
function unfavoured<L extends Linked>(view: BudgetView, needs: Map<L, number>): L[] {
  if (!view.resting) return []
  return [...needs.keys()]
    .filter(
      (link) => needs.get(link) === Need.spare && link.status.need === Need.neighbour && !link.status.hub,
    )
    .slice(RESTING_FAVOURS)
}

export function rankLinks<L extends Linked>(view: BudgetView, links: readonly L[]): Map<L, Standing> {
  const subtrees = bySubtree(view.self, links)
  // A hub may hold thousands, and comparing each with all would stall it.
  for (const subtree of subtrees.values()) subtree.length = Math.min(subtree.length, view.maxLinks)
  const standings = new Map<L, Standing>()
  let channelPlaces = Math.floor(view.maxLinks / 4)
  const needs = needsOf(view, links)
  const unheeded = new Set(unfavoured(view, needs))
  for (const [link, need] of needs) {
    const level = sharedBits(view.self, link.id)
    const peersNeed = unheeded.has(link) ? Need.spare : link.status.need
    // Our own needs come first, so peers that claim to need us can fill spare places and no others.
    const ownRank = need === Need.spare ? peersNeed : Need.vital + need
    // A few places go to channels before all else, or a node with a small budget could never have a direct one.
    const rank = view.pinned.has(link.id) && channelPlaces-- > 0 ? 2 * Need.vital + 1 : ownRank
    // Among needed links, the one farthest away in the id space goes first.
    const cost =
      need === Need.spare ? spareCost(link.id, link.rttMs, level, subtrees.get(level) ?? []) : -level
    standings.set(link, { need, rank, cost })
  }
  return standings
}

export function leastValued<L>(standings: Iterable<[L, Standing]>): [L, Standing] | undefined {
  let least: [L, Standing] | undefined
  for (const entry of standings) {
    const [, { rank, cost }] = entry
    if (!least || rank < least[1].rank || (rank === least[1].rank && cost > least[1].cost)) least = entry
  }
  return least
}

/** Whether a new link is worth closing an old one for. */
export function displaces(newcomer: Standing, incumbent: Standing): boolean {
  if (newcomer.rank !== incumbent.rank) return newcomer.rank > incumbent.rank
  if (newcomer.need !== Need.spare) return newcomer.cost < incumbent.cost
  return newcomer.rank === Need.spare && newcomer.cost < DISPLACING_SHARE * incumbent.cost
}
