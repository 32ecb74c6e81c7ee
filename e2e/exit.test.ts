import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { inRoot } from '../scripts/paths.js'

test('after close(), a Node process that used WebRTC exits by itself with status 0', async () => {
  const ran = promisify(execFile)(process.execPath, [inRoot('e2e/exit-program.js')], { timeout: 60_000 })
  expect(await ran).toEqual({ stdout: 'value\n', stderr: '' })
})
