import { cp, mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inTurn, progress, type Row, ratios, report } from '../report.ts'
import { readSettings } from '../settings.ts'
import { isWorker, serve, startWorker, type Worker } from '../worker.ts'
import { workload } from './workload.ts'

/** Room for noise round a ratio of 1. */
const FLAT = { atMost: 1.25 }
const LINEAR = { atMost: 10 }
/** What browsers call a long task. */
const NO_STALL = { atMost: 50 }

async function inWorker<Result>(work: (worker: Worker<typeof workload>) => Promise<Result>): Promise<Result> {
  const worker = startWorker<typeof workload>()
  return work(worker).finally(() => worker.stop())
}

async function main(scratch: string): Promise<void> {
  const settings = readSettings({ rounds: 3, size: 10_000, samples: 1000 })
  const { rounds, size, samples } = settings
  const sides = [size, 10 * size].map((records) => ({
    records,
    filled: join(scratch, String(records)),
    results: [] as Record<string, number>[],
  }))
  progress('growth: filling the stores')
  for (const { records, filled } of sides)
    await inWorker((worker) => worker.call('fill', { folder: filled, records }))

  for (let round = 0; round < rounds; round++) {
    progress(`growth: round ${round + 1} of ${rounds}`)
    for (const { records, filled, results } of inTurn(sides, round)) {
      const folder = join(scratch, 'round')
      await cp(filled, join(folder, 'holder'), { recursive: true })
      await inWorker(async (worker) =>
        results.push({
          ...(await worker.call('open', join(folder, 'holder'))),
          ...(await worker.call('calls', { records, samples })),
          ...(await worker.call('upkeep', join(folder, 'newcomer'))),
        }),
      )
      await rm(folder, { recursive: true })
    }
  }

  const row = (name: string, figure: string, target: { atMost: number }): Row => {
    const [few = [], many = []] = sides.map(({ results }) => results.map((each) => each[figure] as number))
    const rounds = { [`${size} records`]: few, [`${10 * size} records`]: many }
    return {
      name,
      rounds,
      score: target === NO_STALL ? { unit: ' ms', rounds: many, target } : ratios(many, few, target),
    }
  }
  report('growth', settings, [
    row('get, p50 ms', 'getMs', FLAT),
    row('put, p50 ms', 'putMs', FLAT),
    row('start-up, ms', 'startMs', LINEAR),
    row('memory, MB', 'memoryMb', LINEAR),
    row('longest turn in a handover of everything, ms', 'handoverStallMs', NO_STALL),
    row('longest turn in hourly upkeep, ms', 'hourlyStallMs', NO_STALL),
    row('longest of either without garbage collection, ms', 'ownStallMs', NO_STALL),
  ])
}

if (isWorker) serve(workload)
else {
  const scratch = await mkdtemp(join(tmpdir(), 'kadweb-growth-'))
  await main(scratch).finally(() => rm(scratch, { recursive: true }))
}
