import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { inRoot } from '../../scripts/paths.js'

test('fifty Node processes that used WebRTC all exit by themselves with status 0', async () => {
  for (let run = 0; run < 50; run++) {
    const ran = promisify(execFile)(process.execPath, [inRoot('e2e/exit-program.js')], { timeout: 60_000 })
    expect(await ran).toEqual({ stdout: 'value\n', stderr: '' })
  }
})
