// The insides of a node, for the simulator, the benchmarks and tests. Nothing that ships may import this.
export { compareDistance, distanceShare, type Id, idFrom } from './addressing/id.ts'
export { nodeOf } from './api/dht.ts'
export type { DhtNode } from './api/node.ts'
export { HELD_MS, HOUR } from './contract/limits.ts'
export {
  type KeyedRecord,
  keyIdOf,
  keyIdOfHash,
  signRecord,
  verifyRecord,
  withKeyId,
} from './records/record.ts'
export { verifyUnlessStored } from './records/record-layer.ts'
export { hasImmutable } from './replica/requests.ts'
export { ask } from './routing/ask.ts'
export { type Candidate, Lookup } from './routing/lookup.ts'
export { BACKGROUND } from './routing/operation.ts'
export { readQuorum } from './routing/replicas.ts'
export { give } from './sync/exchange.ts'
export { fromHex, NO_BYTES, textOf, toHex, utf8 } from './util/bytes.ts'
export { inPool } from './util/pool.ts'
export { decode, encode, id, rest } from './wire/codec.ts'
export {
  FIND_NODE,
  FIND_VALUE,
  type Method,
  type NamedContact,
  namedCount,
  PING,
  PLAIN_PING,
  REPLY_TYPE,
  type ResponseOf,
  STORE,
  SYNC,
} from './wire/messages.ts'
export { type DhtRecord, immutableRecord } from './wire/record.ts'
