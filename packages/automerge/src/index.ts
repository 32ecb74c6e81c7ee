export { KadwebAdapter } from './adapter.ts'
