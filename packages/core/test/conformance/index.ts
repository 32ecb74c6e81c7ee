export type { Check } from './check.ts'
export { type StorageSubject, storageChecks } from './storage.ts'
export { dialled, negotiated, type TransportSubject, transportChecks } from './transport.ts'
