import { SimProfile } from '@kadweb/sim'
import { openSpace } from 'kadweb/spaces'
import { deleteDocument, KadwebProvider } from 'kadweb/yjs'
import { expect, test } from 'vitest'
import { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { sessionOf } from '../../spaces/test/harness.ts'
import { office, range, textsOf, typist } from './harness.ts'

const namesAt = ({ awareness }) =>
  [...awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort()

test.for([3, 10])('%i editors converge, and see those who are there', async (size) => {
  const { world, nodes, edit, afterAll, warnings } = await office(size)
  const editors = []
  for (const node of nodes) editors.push(await edit(node))
  for (const [index, { awareness }] of editors.entries()) awareness.setLocalStateField('name', `${index}`)
  await world.advance(4000)
  const typists = editors.map((editor) => typist(editor, world.random))
  for (const _ of range(30)) {
    for (const type of typists) type()
    await world.advance(100)
  }
  await world.advance(400)
  const [text] = textsOf(editors)
  expect(text.length).toBeGreaterThan(size * 15)
  expect(textsOf(editors)).toEqual(editors.map(() => text))
  expect(editors.map(namesAt)).toEqual(editors.map(() => range(size).map(String)))
  editors[0].provider.destroy()
  await world.advance(500)
  expect(namesAt(editors[2])).toEqual(range(size).slice(1).map(String))
  editors[1].node.host.kill()
  await world.advance(20_000)
  expect(namesAt(editors[2])).toEqual(range(size).slice(2).map(String))
  expect([(await afterAll()).atSync, warnings]).toEqual([text, []])
})

test('its events follow the node and the calls, as those of y-websocket do', async () => {
  const { world, nodes, link, edit, open, attach } = await office(2)
  const ada = await edit(nodes[0])
  const bob = attach(await open(nodes[1], link), { connect: false })
  bob.awareness.setLocalState({ name: 'Bob' })
  ada.text.insert(0, 'a')
  bob.text.insert(0, 'b')
  await world.advance(5000)
  expect([textsOf([ada, bob]), bob.events, bob.provider.synced]).toEqual([['a', 'b'], [], false])
  for (const expected of ['ab', 'abbb']) {
    bob.provider.connect()
    await world.advance(5000)
    expect([textsOf([ada, bob]), namesAt(ada), bob.provider.synced]).toEqual([
      [expected, expected],
      ['Bob'],
      true,
    ])
    bob.provider.disconnect()
    bob.text.insert(bob.text.length, 'bb')
    await world.advance(5000)
    expect([ada.text.toString(), namesAt(ada), bob.awareness.getStates().size]).toEqual([expected, [], 1])
    expect(bob.events.splice(0)).toEqual(['connecting', 'connected', true, false, 'disconnected'])
  }
  world.partition([nodes[0]])
  await world.until(() => !ada.provider.synced)
  world.heal()
  await world.until(() => ada.provider.synced)
  await world.run(ada.space.close())
  const spell = ['connected', true, false, 'disconnected']
  expect(ada.events).toEqual([...spell, 'connecting', ...spell])
  expect(() => ada.provider.connect()).toThrow('its space was closed')
})

test('sync comes with the stored state, so each visitor may seed an empty document', async () => {
  const { world, server, nodes, link, edit, open, attach } = await office(1)
  await open(nodes[0], link)
  nodes[0].host.quit()
  const seed = ({ provider, text }) =>
    provider.on('sync', (is) => is && !text.length && text.insert(0, 'Title'))
  const first = await edit(await world.addNode())
  first.text.insert(0, 'Title')
  await world.run(first.space.synced())
  await world.advance(5000)
  first.node.host.quit()
  server.host.quit()
  // Its copy of the space is from before there was a document, and the only node that has that is away.
  const stale = await world.addNode({ storage: nodes[0].storage, waitForNetwork: false })
  const back = attach(await open(stale, link))
  seed(back)
  await world.advance(60_000)
  expect(back.events).toEqual([])
  await world.addServer({ storage: server.storage, address: server.dht.addresses[0] })
  await world.until(() => back.provider.synced)
  expect(back.text.toString()).toBe('Title')
})

test('offline edits are saved at once, show in the other tabs, and merge after a reload', async () => {
  const { world, nodes, link, edit, attach, afterAll } = await office(1)
  const ada = await edit(nodes[0])
  ada.text.insert(0, 'middle')
  await world.advance(1000)
  const profile = new SimProfile()
  const tabs = []
  for (const node of await world.addNodes(2, { profile })) tabs.push(await edit(node))
  for (const { node } of tabs) world.partition([node])
  await world.until(() => tabs.every(({ provider }) => provider.status === 'connecting'))
  for (const letter of 'trats') {
    tabs[0].text.insert(0, letter)
    await world.advance(5)
  }
  expect(textsOf(tabs)).toEqual(['startmiddle', 'startmiddle'])
  for (const { node } of tabs) node.host.kill()
  ada.text.insert(6, 'end')

  const reloaded = await world.addNode({ profile, storage: tabs[0].node.storage, waitForNetwork: false })
  world.partition([reloaded])
  const back = attach(await openSpace(reloaded.dht, link))
  await world.run(back.provider.whenLoaded)
  expect([back.text.toString(), back.provider.synced]).toEqual(['startmiddle', false])
  world.heal()
  await world.until(() => back.provider.synced)
  await world.advance(5000)
  expect(textsOf([ada, back, await afterAll()])).toEqual(range(3).map(() => 'startmiddleend'))
})

test.for(['synced', 'close'])('space.%s() waits for the edits before it', async (call) => {
  const { world, edit, afterAll } = await office(0)
  const { text, space } = await edit(await world.addNode({ client: true }))
  text.insert(0, 'one')
  await world.advance(10)
  text.insert(3, ' two')
  await world.run(space[call]())
  expect((await afterAll()).atSync).toBe('one two')
})

test('the last of a crowd stay in step, with cursors, while the server is down', async () => {
  const { world, server, nodes, link, open, edit, attach, restart, afterAll } = await office(10)
  for (const node of nodes.slice(2)) await open(node, link)
  const [ada, first] = [await edit(nodes[0]), await edit(nodes[1])]
  await world.advance(5000)
  server.host.quit()
  await world.advance(20_000)
  first.provider.destroy()
  const bob = attach(first.space)
  bob.awareness.setLocalState({ name: 'Bob' })
  bob.text.insert(0, 'b')
  ada.text.insert(0, 'a')
  await world.advance(2000)
  expect([textsOf([ada, bob]), namesAt(ada), bob.events]).toEqual([['ab', 'ab'], ['Bob'], ['connected']])
  await restart()
  await world.until(() => bob.provider.synced)
  await world.run(ada.space.synced())
  expect((await afterAll()).atSync).toBe('ab')
})

test('a provider that replaces another shows its cursor at once, and none times out or is renewed', async () => {
  const { world, nodes, edit, attach } = await office(2)
  const [ada, bob] = [await edit(nodes[0]), await edit(nodes[1])]
  for (const name of ['first', 'second']) {
    bob.provider.destroy()
    bob.provider = new KadwebProvider(bob.space, bob.doc)
    bob.provider.awareness.setLocalState({ name })
    await world.advance(300)
    expect(namesAt(ada)).toEqual([name])
  }
  const heard = []
  ada.awareness.on('update', (change) => heard.push(change))
  bob.provider.awareness.setLocalState({ name: 'second' })
  const claimant = attach(ada.space)
  claimant.awareness.clientID = bob.doc.clientID
  claimant.awareness.setLocalState({ name: 'not Bob' })
  await world.advance(60_000)
  expect([heard, namesAt(ada), ada.awareness.meta.get(bob.doc.clientID).lastUpdated]).toEqual([
    [],
    ['second'],
    Infinity,
  ])
  bob.provider.destroy()
})

test('a cursor that was set before its new space reached the server is shown', async () => {
  const { world, nodes, create, edit, attach } = await office(1)
  const ada = attach(await create(nodes[0]))
  ada.awareness.setLocalState({ name: 'Ada' })
  await world.advance(5000)
  // Only the server is left to pass it on.
  sessionOf(ada.space).replica.leaveMembers()
  expect(namesAt(await edit(await world.addNode(), ada.space.link))).toEqual(['Ada'])
})

test('initial takes effect once, for those who open together or offline, and not for a document that has content', async () => {
  const { world, nodes, link, edit, open, attach, afterAll } = await office(3)
  const initial = (doc) => {
    doc.getText().insert(0, 'Notes;')
    doc.getText().insert(6, ':')
    doc.getText().delete(5, 1)
    doc.getMap('lists').set('first', Y.Array.from([1]))
  }
  const spaces = []
  for (const node of nodes) spaces.push(await open(node, link))
  world.partition([nodes[2]])
  await world.until(() => nodes[2].dht.status !== 'online')
  const editors = spaces.map((space) => attach(space, { initial }))
  await world.advance(15_000)
  expect(textsOf(editors)).toEqual(Array(3).fill('Notes:'))
  editors[2].text.insert(6, ' milk')
  world.heal()
  await world.run(spaces[2].synced())
  const late = await edit(await world.addNode(), link, { initial: (doc) => doc.getText().insert(0, 'Other') })
  const last = await afterAll()
  expect([late.atSync, last.atSync, last.doc.getMap('lists').toJSON()]).toEqual([
    'Notes: milk',
    'Notes: milk',
    { first: [1] },
  ])
})

test.for([
  ['alone', 1],
  ['with a member who has not opened it either', 2],
])('initial leaves a document alone that a device first opens offline, %s', async ([, away]) => {
  const { world, nodes, run, link, open, attach, afterAll } = await office(3)
  const template = (title) => (doc) => {
    doc.getText().insert(0, title)
    doc.getMap('lists').set('todos', new Y.Array())
  }
  const spaces = []
  for (const node of nodes) spaces.push(await open(node, link))
  const first = attach(spaces[2], { initial: template('Old') })
  await world.until(() => first.provider.synced)
  first.doc.getMap('lists').get('todos').push(['milk'])
  await world.advance(5000)
  world.partition(nodes.slice(0, away))
  await world.advance(60_000)
  const late = attach(spaces[0], { initial: template('New') })
  await world.advance(15_000)
  expect(late.text.toString()).toBe('')
  world.heal()
  await run(spaces[0].synced())
  expect(await spaces[0].list()).toMatchObject([{ name: 'title' }])
  for (const { doc } of [late, await afterAll()])
    expect([doc.getText().toString(), doc.getMap('lists').toJSON()]).toEqual(['Old', { todos: ['milk'] }])
})

test('an offline device knows of each document that others have begun, and of no other', async () => {
  const { world, nodes, run, link, open, attach } = await office(3)
  const spaces = []
  for (const node of nodes) spaces.push(await open(node, link))
  // At the same moment, and more than fit one page.
  for (const at of range(140)) attach(spaces[at < 10 ? 1 : 2], { name: `${at}` }).text.insert(0, 'Old')
  await run(Promise.all(spaces.map((space) => space.synced())))
  await world.advance(5000)
  world.partition([nodes[0]])
  await world.advance(60_000)
  const initial = (doc) => doc.getText().insert(0, 'New')
  const editors = range(141).map((at) => attach(spaces[0], { name: `${at}`, initial }))
  await world.advance(15_000)
  expect(textsOf(editors)).toEqual([...Array(140).fill(''), 'New'])
})

test.for([
  ['at once on a device that knows of the delete', 0, 'New'],
  ['once it is back on one that does not', 1, ''],
])('offline, initial fills a deleted document anew %s', async ([, at, offline]) => {
  const { world, nodes, run, link, open, attach } = await office(2)
  const spaces = [await open(nodes[0], link), await open(nodes[1], link)]
  attach(spaces[0]).text.insert(0, 'Old')
  await world.advance(5000)
  await run(deleteDocument(spaces[0], 'default'))
  await world.advance(5000)
  world.partition([nodes[at]])
  await world.advance(60_000)
  const { provider, text } = attach(spaces[at], { initial: (doc) => doc.getText().insert(0, 'New') })
  await world.advance(15_000)
  expect(text.toString()).toBe(offline)
  world.heal()
  await world.until(() => provider.synced)
  expect(text.toString()).toBe('New')
})

test("a read link gives a live view with cursors, and the viewer's edit is refused aloud", async () => {
  const { world, nodes, edit, readLink, warnings } = await office(2)
  const [ada, viewer] = [await edit(nodes[0]), await edit(nodes[1], readLink)]
  viewer.awareness.setLocalState({ name: 'Eve' })
  ada.text.insert(0, 'live')
  await world.advance(1000)
  await world.run(viewer.space.synced())
  expect([viewer.text.toString(), namesAt(ada), warnings]).toEqual(['live', ['Eve'], []])
  viewer.text.insert(0, 'mine ')
  expect([viewer.space.status, warnings]).toEqual(['refused', [viewer.space.error]])
  await expect(world.run(viewer.space.synced())).rejects.toThrow('opened with a read link')
  viewer.provider.destroy()
  await world.advance(5000)
  expect([ada.text.toString(), viewer.space.status]).toEqual(['live', 'saved'])
})

test("documents share a space with each other, with the app's entries and with its room", async () => {
  const { world, nodes, run, link, open, attach } = await office(2)
  const spaces = [await open(nodes[0], link), await open(nodes[1], link)]
  const names = ['a', 'a/b', 'a/0']
  const [ours, theirs] = spaces.map((space) => names.map((name) => attach(space, { name })))
  const rooms = await run(Promise.all(spaces.map((space) => space.join())))
  const messages = []
  rooms[1].on('message', ({ data }) => messages.push(data))
  await world.advance(5000)
  await spaces[0].put('yjs/a/notes', 'of the app')
  await rooms[0].broadcast('hello')
  await run(rooms[0].leave())
  ours[0].provider.destroy()
  for (const [index, { text }] of ours.entries()) text.insert(0, names[index])
  ours[1].awareness.setLocalState({ name: 'Ada' })
  await world.advance(3000)
  expect([textsOf(theirs), theirs.map(namesAt)]).toEqual([
    ['', 'a/b', 'a/0'],
    [[], ['Ada'], []],
  ])
  expect([messages, rooms[1].peers.size]).toEqual([['hello'], 0])
  for (const { provider } of ours) provider.destroy()
  await world.advance(5000)
  expect((await spaces[1].list()).map(({ name }) => name)).toEqual(['title', 'yjs/a/notes'])
})

test('providers of one document on one node, at once or straight after each other, lose nothing', async () => {
  const { world, nodes, edit, attach, afterAll } = await office(2)
  const [bob, first] = [await edit(nodes[0]), await edit(nodes[1])]
  const second = attach(first.space)
  await world.advance(4000)
  for (const [index, { text, awareness }] of [first, second].entries()) {
    text.insert(0, `${index}`)
    awareness.setLocalState({ name: `${index}` })
  }
  await world.advance(1000)
  expect([textsOf([first, second, bob]), namesAt(bob)]).toEqual([
    ['01', '01', '01'],
    ['0', '1'],
  ])
  first.provider.destroy()
  for (const _ of range(5)) {
    const brief = attach(first.space)
    brief.text.insert(0, 'x')
    brief.provider.destroy()
  }
  await world.advance(5000)
  expect([(await afterAll()).atSync, namesAt(bob)]).toEqual(['01xxxxx', ['1']])
})

test('bad arguments are named, and a listener can be taken off in each way', async () => {
  const { world, nodes, link, open, attach } = await office(1)
  const [space, doc] = [await open(nodes[0], link), new Y.Doc()]
  const foreign = new Awareness(new Y.Doc())
  foreign.destroy()
  for (const [given, message] of [
    [[nodes[0].dht, doc], 'a space, as from await openSpace()'],
    [[space, {}], 'doc must be a Y.Doc'],
    [[space, doc, 'notes'], 'takes an object of options'],
    [[space, doc, { room: 'notes' }], 'takes the options name, awareness, connect'],
    [[space, doc, { name: '' }], 'name must be a string that is not empty'],
    [[space, doc, { name: 'x'.repeat(201) }], 'at most 200 bytes'],
    [[space, doc, { awareness: foreign }], 'an Awareness of doc'],
    [[space, doc, { initial: 'Notes' }], 'initial must be a function'],
    [[space, doc, { connect: 0 }], 'connect must be true or false'],
  ])
    expect(() => new KadwebProvider(...given)).toThrow(message)

  const { provider, text } = attach(space, { name: 'x'.repeat(200) })
  const heard = []
  const listener = () => heard.push('off')
  provider.on('reload', listener)
  provider.on('sync', listener)
  provider.off('sync', listener)
  provider.on('sync', () => heard.push('unsubscribed'))()
  provider.once('synced', (isSynced) => heard.push(isSynced))
  text.insert(0, 'the longest name')
  await world.until(() => provider.synced)
  provider.doc.destroy()
  expect([heard, provider.status, (await space.list()).length]).toEqual([[true], 'disconnected', 1])
  const unused = attach(space, { connect: false })
  await world.run(space.close())
  await expect(unused.provider.whenLoaded).rejects.toMatchObject({ code: 'CLOSED' })
  expect(() => new KadwebProvider(space, doc)).toThrow('This space is closed')
})
