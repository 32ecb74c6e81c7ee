/** One rule of a contract. `run` rejects if it is broken, so any test runner or web page can drive it. */
export interface Check<Subject> {
  name: string
  run(subject: Subject): Promise<void>
}

const DEADLINE_MS = 20_000

export function assert(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Error(message)
}

export function assertBytes(actual: Uint8Array | undefined, expected: Uint8Array, what: string): void {
  assert(actual instanceof Uint8Array, `${what} is not a Uint8Array`)
  assert(actual.length === expected.length, `${what} has ${actual.length} bytes, not ${expected.length}`)
  assert(
    actual.every((byte, index) => byte === expected[index]),
    `${what} has the wrong bytes`,
  )
}

export async function rejection(attempt: Promise<unknown>, what: string): Promise<unknown> {
  try {
    await attempt
  } catch (error) {
    return error
  }
  throw new Error(`${what} did not reject`)
}

export function pause(delayMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delayMs))
}

export async function until(condition: () => unknown, what: string): Promise<void> {
  const deadline = Date.now() + DEADLINE_MS
  while (!condition()) {
    assert(Date.now() < deadline, `timed out waiting for ${what}`)
    await pause(5)
  }
}

/** Bytes that differ by seed and position, so that a swapped or shifted part shows. */
export function pattern(length: number, seed = 0): Uint8Array {
  return new Uint8Array(length).map((_, index) => (Math.imul(index + 1, 0x9e3779b1 + 2 * seed) >>> 24) ^ seed)
}
