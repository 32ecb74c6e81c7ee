import { readFileSync } from 'node:fs'
import { messageOf } from '@kadweb/core'

/** Reads what runs of one scenario printed with `--json`, and joins their data. */
export function readResults(paths: readonly string[]): { scenario: string; data: unknown[] } {
  const results = paths.map((path) => {
    try {
      const { scenario, data } = JSON.parse(readFileSync(path, 'utf8'))
      if (typeof scenario === 'string' && Array.isArray(data)) return { scenario, data }
      throw new Error('it holds nothing to plot')
    } catch (error) {
      throw new Error(
        `Cannot use ${path}: ${messageOf(error)}. Write it with "npm run -s sim -- scale --json".`,
      )
    }
  })
  const scenario = results[0]?.scenario
  if (!scenario || results.some((result) => result.scenario !== scenario)) {
    throw new Error('Name one or more result files, all of one scenario.')
  }
  return { scenario, data: results.flatMap(({ data }) => data) }
}
