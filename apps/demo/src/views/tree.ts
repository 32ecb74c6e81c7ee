// Draws the id tree: forks above the row of nodes, links and requests as arcs below it.
import { byId, svg } from '../dom.ts'
import { count, shortId } from '../format.ts'
import { bitsOf } from '../ids.ts'
import { type Step, wasAnswered } from '../steps.ts'
import { type Branch, forksOf, layOut, subtree } from '../tree-layout.ts'

const MARGIN = 20
const TOP = 22
const ARC_ROOM = 84
const TAG_ROOM = 62
const MAX_LEVEL_HEIGHT = 38
const LABEL_HEIGHT = 15
const CORNER = 7
/** Nodes are named only while each has this much width. */
const NAME_ROOM = 46

export interface TreeNode {
  id: string
  look: 'self' | 'server' | 'linked' | 'known' | 'stale'
  linked: boolean
}

export interface Scene {
  self: string
  nodes: TreeNode[]
  /** The prefix of each k-bucket. */
  buckets: string[]
  target: string | undefined
}

export class Tree {
  readonly #root = byId<SVGSVGElement>('tree')
  readonly #requests = svg('g')
  readonly #holders = svg('g')
  readonly #nameOf: (id: string) => string
  #scene: Scene | undefined
  #drawn = ''
  #steps: readonly Step[] = []
  #columns = new Map<string, number>()
  #width = 0
  #baseline = 0
  #pitch = 0

  constructor(nameOf: (id: string) => string) {
    this.#nameOf = nameOf
    new ResizeObserver(([entry]) => {
      this.#width = entry?.contentRect.width ?? 0
      this.#baseline = (entry?.contentRect.height ?? 0) - ARC_ROOM
      if (this.#scene) this.show(this.#scene)
    }).observe(this.#root)
  }

  show(scene: Scene): void {
    this.#scene = scene
    const { self, nodes, buckets, target } = scene
    nodes.sort((a, b) => (a.id < b.id ? -1 : 1))
    const signature = JSON.stringify([scene, this.#width, this.#baseline])
    if (signature === this.#drawn || this.#width === 0) return
    this.#drawn = signature

    const ids = [...new Set([...nodes.map(({ id }) => id), target ?? self])].sort()
    this.#columns = new Map(ids.map((id, column) => [id, column]))
    this.#pitch = (this.#width - 2 * MARGIN) / ids.length
    const root = layOut(ids)
    const forks = forksOf(root)
    const deepest = Math.max(1, ...forks.map(({ prefix }) => prefix.length))
    const room = Math.min(MAX_LEVEL_HEIGHT * deepest, this.#baseline - TAG_ROOM - TOP)
    // The first bits matter most, so their levels get the most height.
    const levelAt = (depth: number): number => TOP + (room * Math.log1p(depth / 3)) / Math.log1p(deepest / 3)
    const heightOf = ({ prefix, children }: Branch): number =>
      children ? levelAt(prefix.length) : this.#baseline
    const labelled = forks.filter(
      ({ prefix }) => levelAt(prefix.length) - levelAt(prefix.length - 1) >= LABEL_HEIGHT,
    )
    const named = this.#pitch >= NAME_ROOM
    const links = nodes.filter(({ linked }) => linked).map(({ id }) => this.#route([self, id]))

    this.#root.classList.toggle('replaying', target !== undefined)
    this.#root.setAttribute(
      'aria-label',
      `The id tree: this tab and ${count(nodes.length - 1, 'other node')}`,
    )
    this.#root.replaceChildren(
      ...buckets.flatMap((prefix) => this.#bucket(root, prefix, heightOf)),
      svg('path', { class: 'edges', d: this.#edges(root, heightOf) }),
      ...(target
        ? [svg('path', { class: 'edges key', d: this.#edges(root, heightOf, bitsOf(target)) })]
        : []),
      svg('path', { class: 'edges self', d: this.#edges(root, heightOf, bitsOf(self)) }),
      ...labelled.flatMap((fork) => this.#bitLabels(fork, heightOf(fork))),
      svg('path', { class: 'link-arcs', d: links.join('') }),
      this.#requests,
      ...nodes.map((node) => this.#node(node)),
      this.#holders,
      ...(named ? nodes.filter(({ id }) => id !== self).map(({ id }) => this.#name(id)) : []),
      ...(target ? [this.#diamond(target), this.#tag(target, 'key', 'key', named ? 24 : 46)] : []),
      this.#tag(self, 'this tab', 'self', named ? 44 : 24),
    )
    this.showSteps(this.#steps, false)
  }

  /** Draws the steps so far. The last one stands out, and travels along its route if `animate` is set. */
  showSteps(steps: readonly Step[], animate: boolean): void {
    this.#steps = steps
    const self = this.#scene?.self ?? ''
    const arcs = steps.map((step, index) => {
      const latest = index === steps.length - 1 ? (animate ? 'latest travelling' : 'latest') : ''
      const d = this.#route([self, ...step.path, step.peer])
      return svg('path', { class: `request ${wasAnswered(step) ? latest : 'unanswered'}`, d, pathLength: 1 })
    })
    const holders = steps
      .filter(({ peer, outcome }) => peer !== self && (outcome === 'value' || outcome === 'stored'))
      .map(({ peer }) => svg('circle', { class: 'holder', ...this.#centre(peer), r: this.#radius + 0.8 }))
    this.#requests.replaceChildren(...arcs)
    const asked = steps.at(-1)?.peer ?? self
    const name = animate && asked !== self && this.#pitch < NAME_ROOM ? [this.#name(asked)] : []
    this.#holders.replaceChildren(...holders, ...name)
  }

  get #radius(): number {
    return Math.max(1.2, Math.min(6, this.#pitch * 0.33))
  }

  #x(column: number): number {
    return MARGIN + (column + 0.5) * this.#pitch
  }

  #centre(id: string): { cx: number; cy: number } {
    return { cx: this.#x(this.#columns.get(id) ?? 0), cy: this.#baseline }
  }

  /** All the edges, or those on the way to one id's `bits`. */
  #edges(root: Branch, heightOf: (branch: Branch) => number, bits?: string): string {
    const below = (fork: Branch): string[] =>
      (fork.children ?? [])
        .filter(({ prefix }) => !bits || bits.startsWith(prefix))
        .flatMap((child) => {
          const [from, to, y] = [this.#x(fork.column), this.#x(child.column), heightOf(fork)]
          const corner = Math.min(CORNER, Math.abs(to - from), heightOf(child) - y)
          const bend = `H${to - Math.sign(to - from) * corner}Q${to} ${y} ${to} ${y + corner}`
          return [`M${from} ${y}${bend}V${heightOf(child)}`, ...below(child)]
        })
    return `M${this.#x(root.column)} ${TOP - 12}V${heightOf(root)}${below(root).join('')}`
  }

  #bitLabels(fork: Branch, y: number): SVGElement[] {
    return (fork.children ?? []).flatMap(({ column }, bit) => {
      if (Math.abs(column - fork.column) * this.#pitch < 22) return []
      return svg('text', { class: 'bit', x: this.#x((column + fork.column) / 2), y: y - 4 }, String(bit))
    })
  }

  #bucket(root: Branch, prefix: string, heightOf: (branch: Branch) => number): SVGElement[] {
    const branch = subtree(root, prefix)
    if (!branch) return []
    const gap = Math.min(2, this.#pitch / 3)
    const x = this.#x(branch.first - 0.5) + gap
    const width = (branch.last - branch.first + 1) * this.#pitch - 2 * gap
    const y = Math.min(heightOf(branch), this.#baseline - 16) - 18
    const height = this.#baseline + 14 - y
    const title = svg('title', {}, prefix ? `k-bucket ${prefix}…` : 'The only k-bucket')
    return [svg('rect', { class: 'bucket', x, y, width, height, rx: Math.min(9, width / 2) }, title)]
  }

  /** One arc for each hop. A longer hop hangs lower. */
  #route(ids: string[]): string {
    const [start = 0, ...stops] = ids.map((id) => this.#centre(id).cx)
    const y = this.#baseline
    const hops = stops.map((to, index) => {
      const from = stops[index - 1] ?? start
      const pull = y + 1.33 * (ARC_ROOM - 6) * Math.sqrt(Math.abs(to - from) / this.#width)
      return `C${from} ${pull} ${to} ${pull} ${to} ${y}`
    })
    return `M${start} ${y}${hops.join('')}`
  }

  #node({ id, look }: TreeNode): SVGElement {
    const { cx, cy } = this.#centre(id)
    const title = svg('title', {}, `${shortId(id)}: ${bitsOf(id).slice(0, 16)}…`)
    const dense = this.#radius < 3 ? ' dense' : ''
    const r = look === 'self' || look === 'server' ? Math.max(4, this.#radius + 1) : this.#radius
    const square = { x: cx - r, y: cy - r, width: 2 * r, height: 2 * r, rx: 2 }
    return look === 'server'
      ? svg('rect', { class: 'node server', ...square }, title)
      : svg('circle', { class: `node ${look}${dense}`, cx, cy, r }, title)
  }

  #name(id: string): SVGElement {
    const x = Math.max(NAME_ROOM / 2, Math.min(this.#width - NAME_ROOM / 2, this.#centre(id).cx))
    return svg('text', { class: 'name', x, y: this.#baseline - 16 }, this.#nameOf(id))
  }

  #diamond(id: string): SVGElement {
    const { cx, cy } = this.#centre(id)
    const r = Math.max(5, this.#radius + 2)
    return svg('path', { class: 'target', d: `M${cx} ${cy - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}z` })
  }

  #tag(id: string, text: string, kind: string, lift: number): SVGElement {
    const width = 16 + text.length * 5.6
    const x = Math.max(width / 2 + 4, Math.min(this.#width - width / 2 - 4, this.#centre(id).cx))
    const y = this.#baseline - lift
    return svg(
      'g',
      { class: `tag ${kind}` },
      svg('rect', { x: x - width / 2, y: y - 9, width, height: 18, rx: 9 }),
      svg('text', { x, y: y + 4 }, text),
    )
  }
}
