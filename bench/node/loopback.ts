import { type Phases, putsAndGets, runContest, warmUp } from './contest.ts'
import { AT_ONCE } from './workload.ts'

const SILENT_SAMPLES = 100
const twice = { atLeast: 2 }
const noSlower = { atLeast: 1 }

await runContest({
  suite: 'node',
  sizes: { rounds: 5, size: 100, samples: 300 },
  prepare: warmUp,
  phases: ({ samples }): Phases => ({
    ...putsAndGets(samples),
    immutableGets: (network) =>
      network.call('get', { kind: 'immutable', samples: 4 * samples, lanes: AT_ONCE }),
    signedGets: (network) => network.call('get', { kind: 'signed', samples: 4 * samples, lanes: AT_ONCE }),
  }),
  lastPhases: {
    // Values that no read has cached yet.
    restock: (network) => network.call('put', { kind: 'immutable', samples: SILENT_SAMPLES }),
    async silentGet(network) {
      await network.call('silence', undefined)
      return network.call('get', { kind: 'immutable', samples: SILENT_SAMPLES })
    },
    silentPut: (network) => network.call('put', { kind: 'immutable', samples: SILENT_SAMPLES }),
  },
  measures: [
    { name: 'immutable get, p50 ms', phase: 'immutableGet', figure: 'p50', target: twice, charted: true },
    { name: 'signed get, p50 ms', phase: 'signedGet', figure: 'p50', target: twice, charted: true },
    { name: 'signed get, first copy, p50 ms', phase: 'firstSignedGet', figure: 'p50' },
    { name: 'immutable gets a second', phase: 'immutableGets', figure: 'perSecond', target: twice },
    { name: 'signed gets a second', phase: 'signedGets', figure: 'perSecond', target: twice },
    { name: 'immutable put, p50 ms', phase: 'immutablePut', figure: 'p50', target: noSlower, charted: true },
    { name: 'signed put, p50 ms', phase: 'signedPut', figure: 'p50', target: noSlower, charted: true },
    { name: 'holders when an immutable put returns', phase: 'immutablePut', figure: 'holders' },
    { name: 'holders when a signed put returns', phase: 'signedPut', figure: 'holders' },
    {
      name: '30% silent: put, p50 ms',
      phase: 'silentPut',
      figure: 'p50',
      target: { atLeast: 5 },
      charted: true,
    },
    {
      name: '30% silent: get, p95 ms',
      phase: 'silentGet',
      figure: 'p95',
      target: { atLeast: 0.5 },
      charted: true,
    },
    { name: '30% silent: found, %', phase: 'silentGet', figure: 'succeeded', target: { atLeast: 100 } },
    { name: 'messages per immutable get', phase: 'immutableGet', figure: 'messages', target: twice },
    { name: 'messages per signed get', phase: 'signedGet', figure: 'messages', target: twice },
    { name: 'messages per signed put', phase: 'signedPut', figure: 'messages' },
    { name: 'CPU per immutable get, ms', phase: 'immutableGet', figure: 'cpuMs' },
    { name: 'CPU per signed get, ms', phase: 'signedGet', figure: 'cpuMs' },
    { name: 'CPU per immutable put, ms', phase: 'immutablePut', figure: 'cpuMs' },
    { name: 'CPU per signed put, ms', phase: 'signedPut', figure: 'cpuMs' },
    { name: 'immutable gets found, %', phase: 'immutableGet', figure: 'succeeded' },
    { name: 'signed gets found, %', phase: 'signedGet', figure: 'succeeded' },
  ],
})
