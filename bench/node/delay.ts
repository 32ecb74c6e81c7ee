import { putsAndGets, runContest, warmUp } from './contest.ts'

const ROUND_TRIP_MS = 50
const ahead = { atLeast: 1 }

await runContest({
  suite: 'delay',
  sizes: { rounds: 3, size: 100, samples: 60 },
  async prepare(network, samples) {
    await warmUp(network, samples)
    await network.call('delay', ROUND_TRIP_MS)
    // The timeouts of each DHT follow the round trips that it has seen.
    await warmUp(network, samples)
  },
  phases: ({ samples }) => putsAndGets(samples),
  measures: [
    { name: 'immutable get, p50 ms', phase: 'immutableGet', figure: 'p50', target: ahead, charted: true },
    { name: 'signed get, p50 ms', phase: 'signedGet', figure: 'p50', target: ahead, charted: true },
    { name: 'signed get, first copy, p50 ms', phase: 'firstSignedGet', figure: 'p50' },
    { name: 'immutable put, p50 ms', phase: 'immutablePut', figure: 'p50', target: ahead, charted: true },
    { name: 'signed put, p50 ms', phase: 'signedPut', figure: 'p50', target: ahead, charted: true },
    { name: 'holders when a signed put returns', phase: 'signedPut', figure: 'holders' },
    { name: 'signed gets found, %', phase: 'signedGet', figure: 'succeeded' },
  ],
})
