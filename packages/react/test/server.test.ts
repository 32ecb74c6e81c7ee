// Rendering on a server, and the mistakes that a render reports. e2e/react.test.ts has the hooks at work.
import { DhtProvider, useDht, useEntries, useRoom, useSpace } from 'kadweb/react'
import { createElement } from 'react'
import { renderToString } from 'react-dom/server'
import { expect, test } from 'vitest'

function resultOf(use, props) {
  let result: unknown
  const component = createElement(() => {
    result = use()
    return null
  })
  renderToString(props ? createElement(DhtProvider, props, component) : component)
  return result
}

test('every hook is loading, with nothing in it', () => {
  const results = resultOf(() => [useDht(), useEntries('key'), useRoom('lobby'), useSpace('link')], {})
  const waiting = { loading: true, error: undefined }
  expect(results).toMatchObject([
    { ...waiting, dht: undefined, status: 'connecting' },
    { ...waiting, entries: [] },
    { ...waiting, room: undefined, peers: [] },
    { ...waiting, space: undefined },
  ])
})

test('create() before there is a node rejects', async () => {
  await expect(resultOf(() => useSpace(undefined), {}).create()).rejects.toMatchObject({ code: 'OFFLINE' })
})

test('each hook says that it needs a provider', () => {
  for (const hook of [useDht, useEntries, useRoom, useSpace])
    expect(() => resultOf(hook)).toThrow(`${hook.name} needs a <DhtProvider>`)
})

test.each([
  [useDht, { dht: Promise.resolve() }, 'dht must be a node'],
  [useDht, { dht: undefined, bootstrap: 'localhost:4160' }, 'not dht and bootstrap'],
  [useDht, { admit: () => true }, 'Give the option admit to createDht'],
  [useDht, { transports: [] }, 'Give the option transports to createDht'],
  [useDht, { storage: {} }, 'Give the option storage to createDht'],
  [() => useRoom('lobby', { name: 'Ada' }), {}, 'useRoom takes the options presence, onMessage'],
  [() => useEntries('key', { item: 'a' }), {}, 'useEntries takes the options owner'],
])('mistake %# is named', (use, props, message) => {
  expect(() => resultOf(use, props)).toThrow(message)
})
