import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { inRoot } from '../scripts/paths.js'
import { startServer } from './harness/index.ts'

const shared = {}
beforeAll(async () => {
  shared.server = await startServer()
})
afterAll(() => shared.server.stop())

/** Runs an example as a user would, against the built package. */
function run(name, ...args) {
  const child = spawn(process.execPath, [inRoot(`examples/${name}.js`), ...args], {
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  onTestFinished(() => void child.kill())
  const program = { child, output: '', exit: once(child, 'close').then(([status]) => status) }
  child.stdout.on('data', (chunk) => {
    program.output += chunk
  })
  return program
}

test.each([
  ['profile', 'Alice lives in Oslo\n'],
  ['service', 'HELLO\n'],
  ['transport', 'hello over port\n'],
])('%s', async (name, output) => {
  const program = run(name, shared.server.address)
  expect([await program.exit, program.output]).toEqual([0, output])
})

test('chat shows the history, then what is said', async () => {
  const alice = run('chat', 'alice', shared.server.address)
  alice.child.stdin.write('anyone?\n')
  await expect.poll(() => alice.output).toBe('alice: anyone?\n')
  const bob = run('chat', 'bob', shared.server.address)
  await expect.poll(() => bob.output).toBe('alice: anyone?\n')
  bob.child.stdin.write('here\u001b[2J\n')
  for (const program of [alice, bob])
    await expect.poll(() => program.output).toBe('alice: anyone?\nbob: here [2J\n')
  for (const program of [alice, bob]) program.child.stdin.end()
  expect(await Promise.all([alice.exit, bob.exit])).toEqual([0, 0])
})
