// Shows the known nodes on the tree, and replays a call over them, slowed down to one answer at a time.
import { bar, byId, coalesced, html, listOf, setText } from '../dom.ts'
import { clip, count, duration, shortId } from '../format.ts'
import { distance, ID_BITS, magnitude } from '../ids.ts'
import type { Session, Snapshot } from '../session.ts'
import { type Step, shrinking, stepsOf } from '../steps.ts'
import type { Trace } from '../traces.ts'
import { type Scene, Tree, type TreeNode } from './tree.ts'

/** The first answers show the approach. The rest mostly confirm it, and go by faster. */
const SLOW_STEPS = 4
const SLOW_STEP_MS = 650
const FAST_STEP_MS = 180

const OUTCOMES: Record<Step['outcome'], string> = {
  value: 'the value',
  nodes: 'contacts',
  stored: 'stored',
  refused: 'refused',
  silent: 'silent',
  asked: 'none yet',
}

export function showReplay(session: Session): void {
  const { dht, traces } = session
  const tree = new Tree((id) => session.nameOf(id))
  const choice = byId<HTMLSelectElement>('replay-choice')
  const slider = byId<HTMLInputElement>('replay-step')
  const playButton = byId('replay-play')
  const table = byId('replay-steps')
  const scroller = byId('replay-scroll')
  const showRows = listOf(table, stepRow)
  const reducedMotion = matchMedia('(prefers-reduced-motion: reduce)')
  let snapshot: Snapshot | undefined
  let trace: Trace | undefined
  let steps: Step[] = []
  /** How many steps are shown. Infinity keeps up with answers that are still to come. */
  let position = 0
  let timer: ReturnType<typeof setTimeout> | undefined

  function drawTree(): void {
    if (snapshot) tree.show(sceneOf(session, snapshot, trace, steps))
  }

  function drawPosition(animate: boolean): void {
    if (!trace) return
    const shown = steps.slice(0, position)
    tree.showSteps(shown, animate)
    slider.max = String(steps.length)
    slider.value = String(shown.length)
    slider.setAttribute('aria-valuetext', `${shown.length} of ${count(steps.length, 'step')}`)
    setText(playButton, timer === undefined ? 'Replay' : 'Pause')
    for (const [index, row] of [...table.children].entries()) {
      row.classList.toggle('ahead', index >= shown.length)
      row.classList.toggle('current', index === position - 1)
    }
    byId('replay-summary').replaceChildren(...summaryOf(dht.id, trace, shown))
  }

  function drawTrace(): void {
    if (!trace) return
    const { target } = trace
    const ended = trace.events.some(({ type }) => type === 'end')
    steps = stepsOf(trace)
    showRows(steps.map((step, index) => rowOf(session, target, step, index, ended)))
    drawTree()
    drawPosition(false)
  }

  function moveTo(next: number, playing: boolean): void {
    clearTimeout(timer)
    const finished = next > steps.length || (!playing && next === steps.length)
    position = finished ? Number.POSITIVE_INFINITY : next
    const delayMs = next === 0 || next > SLOW_STEPS ? FAST_STEP_MS : SLOW_STEP_MS
    timer = playing && !finished ? setTimeout(() => moveTo(next + 1, true), delayMs) : undefined
    drawPosition(playing && next <= SLOW_STEPS && !finished)
    const row = finished && playing ? undefined : table.children[next - 1]
    // Not scrollIntoView, which would also move the page.
    scroller.scrollTop = row instanceof HTMLElement ? row.offsetTop - scroller.clientHeight / 2 : 0
  }

  function select(chosen: Trace | undefined): void {
    trace = chosen
    drawTrace()
    moveTo(reducedMotion.matches ? Number.POSITIVE_INFINITY : 0, true)
  }

  const redrawSoon = coalesced(50, drawTrace)
  traces.onChange((changed) => {
    if (changed.events.length > 1) return void (changed === trace && redrawSoon())
    choice.replaceChildren(...traces.recent.map(({ name, key }) => new Option(`${name} “${clip(key, 24)}”`)))
    byId('replay-empty').hidden = true
    byId('replay-body').hidden = false
    // In a moment, so that drawing is no part of the time that the call takes.
    setTimeout(() => select(traces.recent[choice.selectedIndex]), 150)
  })
  choice.addEventListener('change', () => select(traces.recent[choice.selectedIndex]))
  slider.addEventListener('input', () => moveTo(slider.valueAsNumber, false))
  playButton.addEventListener('click', () => {
    if (timer !== undefined) moveTo(position, false)
    else moveTo(position < steps.length ? position : 0, true)
  })
  byId('own-id').replaceChildren('id ', html('code', { title: dht.id }, shortId(dht.id)))
  session.onRefresh((latest) => {
    snapshot = latest
    drawTree()
  })
}

function sceneOf(
  session: Session,
  { buckets, links }: Snapshot,
  trace: Trace | undefined,
  steps: Step[],
): Scene {
  const self = session.dht.id
  const linked = new Set(links.map(({ id }) => id))
  const looks = new Map<string, TreeNode['look']>()
  for (const { path, peer } of steps) for (const id of [...path, peer]) looks.set(id, 'known')
  for (const { contacts } of buckets)
    for (const { id, stale } of contacts) looks.set(id, stale ? 'stale' : 'known')
  for (const id of linked) looks.set(id, 'linked')
  looks.set(self, 'self')
  return {
    self,
    nodes: [...looks].map(([id, look]) => ({
      id,
      look: session.isServer(id) ? 'server' : look,
      linked: linked.has(id),
    })),
    buckets: buckets.map(({ prefix }) => prefix),
    target: trace?.target,
  }
}

function summaryOf(self: string, { target, events }: Trace, shown: Step[]): (Node | string)[] {
  const end = events.find((event) => event.type === 'end')
  if (end?.error) return [`The call failed: ${end.error}.`]
  const powers = shrinking(self, target, shown)
  const chain = powers.flatMap((power, index) => [
    index > 0 ? ' → ' : '',
    html('b', {}, ...powerOfTwo(power)),
  ])
  const halvings = (powers[0] ?? 0) - (powers.at(-1) ?? 0)
  const remark = halvings > 0 ? ` (halved ${count(halvings, 'time')})` : ' from this tab'
  return ['Distance to the key ', ...chain, html('span', { class: 'wide-only' }, remark)]
}

function powerOfTwo(power: number): (Node | string)[] {
  return ['2', html('sup', {}, String(power))]
}

interface Row {
  index: number
  at: string
  asked: string
  through: string
  outcome: Step['outcome']
  answer: string
  power: number
  /** Of the greatest possible distance. */
  fraction: number
}

function rowOf(session: Session, target: string, step: Step, index: number, ended: boolean): Row {
  const { peer, path, outcome, atMs } = step
  const gap = distance(peer, target)
  const direct = peer === session.dht.id ? 'own copy' : 'direct'
  return {
    index,
    at: duration(atMs),
    asked: session.nameOf(peer),
    through: path.map((id) => session.nameOf(id)).join(' → ') || direct,
    outcome,
    answer: outcome === 'asked' && ended ? 'not awaited' : OUTCOMES[outcome],
    power: magnitude(gap),
    fraction: Number(gap) / 2 ** ID_BITS,
  }
}

function stepRow({ at, asked, through, outcome, answer, power, fraction }: Row): Element {
  return html(
    'tr',
    {},
    html('td', { class: 'number wide-only' }, at),
    html('td', { class: 'id' }, asked),
    html('td', { class: 'id through' }, through),
    html('td', { class: `outcome ${outcome}` }, answer),
    html('td', {}, html('span', { class: 'gauge' }, html('span', {}, ...powerOfTwo(power)), bar(fraction))),
  )
}
