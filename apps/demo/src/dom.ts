// Strings become text nodes here and nothing is ever parsed as HTML, so what peers write stays text.
type Child = Node | string
type Attributes = Record<string, string | number>

export function byId<T extends Element = HTMLElement>(id: string): T {
  const element = document.querySelector<T>(`#${id}`)
  if (!element) throw new Error(`The page has no #${id}.`)
  return element
}

function fill<T extends Element>(element: T, attributes: Attributes, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value))
  element.append(...children)
  return element
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children)
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

/** A bar that is filled to `fraction`, beside a figure that says the same. */
export function bar(fraction: number): HTMLProgressElement {
  return html('progress', { value: fraction, 'aria-hidden': 'true' })
}

/** Leaves equal text alone, which keeps a selection and spares screen readers a repeat. */
export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text
}

/** Shows a line of feedback in a `.note`. */
export function setNote(element: HTMLElement, text: string, tone: 'plain' | 'error' = 'plain'): void {
  element.dataset.tone = tone
  setText(element, text)
}

/** Unlike `disabled`, this lets a button keep the keyboard's focus. Its handler must check for itself. */
export function setAvailable(button: Element, available: boolean): void {
  button.setAttribute('aria-disabled', String(!available))
}

export function onSubmit(form: HTMLElement, handler: (event: SubmitEvent) => void): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    handler(event)
  })
}

/**
 * Keeps `parent`'s children in step with a list of plain data. A row is built again only when its data
 * changes, so focus and selections survive a refresh.
 */
export function listOf<Row>(parent: Element, build: (row: Row) => Element): (rows: readonly Row[]) => void {
  let built = new Map<string, Element>()
  return (rows) => {
    const wanted = new Map<string, Element>()
    for (const row of rows) {
      const key = JSON.stringify(row)
      wanted.set(key, built.get(key) ?? build(row))
    }
    for (const [key, element] of built) if (!wanted.has(key)) element.remove()
    let next = parent.firstElementChild
    for (const element of wanted.values()) {
      if (element === next) next = next.nextElementSibling
      else parent.insertBefore(element, next)
    }
    built = wanted
  }
}

/** However often the result is called, `work` runs once, `delayMs` after the first call. */
export function coalesced(delayMs: number, work: () => void): () => void {
  let waiting = false
  return () => {
    if (waiting) return
    waiting = true
    setTimeout(() => {
      waiting = false
      work()
    }, delayMs)
  }
}
