import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { kadweb, serve, startJson, tempFolder } from '../apps/server/test/harness.ts'

const SIZE = 1e9
const CHUNK_BYTES = 1e7

test('1 GB moves between two Node processes in at most 200 MB of memory each', async () => {
  const folder = tempFolder()
  const [original, copy] = [join(folder, 'original'), join(folder, 'copy')]
  for (let at = 0; at < SIZE; at += CHUNK_BYTES) appendFileSync(original, randomBytes(CHUNK_BYTES))
  const server = await serve()
  // The kernel's own record of the most memory that was resident at once.
  const measured = (name: string) => {
    const probe = `import { writeFileSync } from 'node:fs'
      process.on('exit', () => writeFileSync(process.env.PEAK_FILE, String(process.resourceUsage().maxRSS * 1024)))`
    const NODE_OPTIONS = `--import="data:text/javascript,${encodeURIComponent(probe)}"`
    return { env: { KADWEB_BOOTSTRAP: server.address, PEAK_FILE: join(folder, name), NODE_OPTIONS } }
  }

  const sharer = await startJson(['share', original], measured('share'))
  const startedAt = performance.now()
  expect(await kadweb(['fetch', sharer.ready.hash, '-o', copy], measured('fetch'))).toMatchObject({ code: 0 })
  const seconds = (performance.now() - startedAt) / 1000
  await sharer.stop()

  const peaks = ['share', 'fetch'].map((name) => Math.ceil(Number(readFileSync(join(folder, name))) / 1e6))
  console.log(`${seconds.toFixed(0)} s; peak memory: share ${peaks[0]} MB, fetch ${peaks[1]} MB`)
  expect(spawnSync('cmp', [original, copy]).status).toBe(0)
  expect(Math.max(...peaks)).toBeLessThanOrEqual(200)
}, 1_200_000)
