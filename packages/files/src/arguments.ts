import { type Dht, DhtError } from '@kadweb/core'

export function invalid(message: string): DhtError {
  return new DhtError('INVALID_ARGUMENT', message)
}

export function checkDht(dht: Dht): void {
  if (typeof dht?.accept !== 'function')
    throw invalid('The first argument must be a node, as from await createDht().')
}

export function hashArgument(hash: unknown): string {
  const digits = typeof hash === 'string' ? hash.trim().toLowerCase() : ''
  if (/^[0-9a-f]{64}$/.test(digits)) return digits
  throw invalid('hash must be the 64 hex digits that shareFile or searchFiles gave.')
}

/** `types` has the `typeof` of each option besides `signal`. A misspelt one would otherwise be ignored. */
export function checkOptions(options: { signal?: AbortSignal }, types: Record<string, string> = {}): void {
  if (typeof options !== 'object' || !options) throw invalid('options must be an object.')
  const { signal, ...others } = options
  for (const [name, value] of Object.entries(others)) {
    if (value === undefined || typeof value === types[name]) continue
    throw invalid(
      Object.hasOwn(types, name)
        ? `${name} must be a ${types[name]}.`
        : `An option must be one of ${[...Object.keys(types), 'signal'].join(', ')}, not ${JSON.stringify(name)}.`,
    )
  }
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
    throw invalid('signal must be an AbortSignal.')
  signal?.throwIfAborted()
}
