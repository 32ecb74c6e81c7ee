import { parseArgs } from 'node:util'

export interface Sizes {
  rounds: number
  size: number
  samples: number
}

export interface Settings extends Sizes {
  json: boolean
  only: string[] | undefined
  chart: string | undefined
}

export function refuse(message: string): never {
  console.error(`${message}\nSee npm run bench -- --help.`)
  process.exit(2)
}

/** The command line's flags, over a suite's own sizes. */
export function readSettings(defaults: Sizes, leastSize = 1): Settings {
  const text = { type: 'string' } as const
  const options = { rounds: text, size: text, samples: text, only: text, chart: text }
  try {
    const { values } = parseArgs({ options: { ...options, json: { type: 'boolean' } } })
    const count = (name: keyof Sizes, least = 1): number => {
      const value = Number(values[name] ?? defaults[name])
      if (Number.isInteger(value) && value >= least) return value
      throw new Error(`--${name} must be a whole number from ${least} up.`)
    }
    return {
      rounds: count('rounds'),
      size: count('size', leastSize),
      samples: count('samples'),
      json: values.json ?? false,
      only: values.only?.split(','),
      chart: values.chart,
    }
  } catch (error) {
    refuse((error as Error).message)
  }
}
