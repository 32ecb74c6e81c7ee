import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'

const SOURCE = join(import.meta.dirname, '../src')
const LOWEST_FIRST = ['util', '.', 'wire', 'links', 'routing', 'upkeep', 'records', 'channels', 'facade']

test('no folder of the core imports from a higher one', () => {
  const files = readdirSync(SOURCE, { recursive: true }).filter(
    (file) => file.endsWith('.ts') && file !== 'index.ts',
  )
  const imports = files.flatMap((file) =>
    [...readFileSync(join(SOURCE, file), 'utf8').matchAll(/from '(\.[^']+)'/g)].map(([, path]) => [
      file,
      join(dirname(file), path),
    ]),
  )
  const height = (file) => LOWEST_FIRST.indexOf(dirname(file))
  expect(imports.length).toBeGreaterThan(files.length)
  expect(
    imports.filter(([file, imported]) => height(imported) < 0 || height(imported) > height(file)),
  ).toEqual([])
})
