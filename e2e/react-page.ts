// Renders any list of hook calls under StrictMode, and notes all that they return.
import * as kadweb from 'kadweb'
import { DhtProvider, useDht, useEntries, useRoom, useSpace } from 'kadweb/react'
import { createElement, StrictMode } from 'react'
import { flushSync } from 'react-dom'
import { createRoot, hydrateRoot, type Root } from 'react-dom/client'

export { kadweb }
/** By the name of the component: what its hook returned last, and each thing that it has shown. */
export const results = {}
export const shownBy = {}
export const heard = []

/** With `link`, the hook is given that space. With `listens`, a room's messages go to `heard`. */
function Probe({ name, hook, source, link, options, listens }) {
  const { space } = useSpace(link)
  const onMessage = listens ? ({ data }) => heard.push(`${name}: ${data}`) : undefined
  const result = { useDht, useEntries, useRoom, useSpace }[hook](link ? space : source, {
    ...options,
    onMessage,
  })
  const { loading, error, status, entries, peers } = result
  const items = entries?.map((entry) => entry.text()) ?? peers?.map(({ presence }) => presence)
  const text = error?.code ?? (loading ? 'loading' : (status ?? (items ? `[${items}]` : 'ready')))
  results[name] = result
  shownBy[name] ??= []
  if (shownBy[name].at(-1) !== text) shownBy[name].push(text)
  return createElement('p', { id: name }, text)
}

export function tree(props, probes) {
  const children = Object.entries(probes).map(([name, probe]) =>
    createElement(Probe, { key: name, name, ...probe }),
  )
  const providers = [props]
    .flat()
    .map((each, key) => createElement(DhtProvider, { key, ...each }, key ? [] : children))
  return createElement(StrictMode, {}, providers)
}

let root: Root | undefined

export function render(props, probes = {}) {
  root ??= createRoot(document.body.appendChild(document.createElement('div')))
  flushSync(() => root.render(tree(props, probes)))
}

export function hydrate(html, props, probes) {
  const container = Object.assign(document.createElement('div'), { innerHTML: html })
  root = hydrateRoot(document.body.appendChild(container), tree(props, probes))
}
