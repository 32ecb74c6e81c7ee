import { createReadStream } from 'node:fs'
import { addAbortSignal, type Readable } from 'node:stream'
import { DhtError, MAX_VALUE_BYTES } from '@kadweb/core'
import { fileProblem, misuse } from './failure.ts'

/** The bytes of the argument, the file or standard input, with nothing decoded, trimmed or added. */
export async function readValue(
  operand: string | undefined,
  file: string | undefined,
  signal: AbortSignal,
): Promise<Uint8Array> {
  if (operand !== undefined && file !== undefined) throw misuse('Give either VALUE or --file, not both.')
  if (operand !== undefined && operand !== '-') return withinLimit(Buffer.from(operand))
  if (file !== undefined && file !== '-') return readAll(createReadStream(file), file, signal)
  if (operand === '-' || file === '-') return readAll(process.stdin, 'standard input', signal)

  // Nothing was asked for, so empty input is more likely a forgotten value than a wish to blank the key.
  const piped = process.stdin.isTTY ? undefined : await readAll(process.stdin, 'standard input', signal)
  if (piped?.length) return piped
  throw misuse(
    'VALUE is missing. Give it as an argument, with --file, or on standard input; "" is an empty one.',
  )
}

async function readAll(stream: Readable, name: string, signal: AbortSignal): Promise<Uint8Array> {
  let bytes = Buffer.alloc(0)
  try {
    for await (const chunk of addAbortSignal(signal, stream)) {
      bytes = Buffer.concat([bytes, chunk])
      if (bytes.length > MAX_VALUE_BYTES) break
    }
  } catch (error) {
    throw misuse(`Cannot read ${name}: ${fileProblem(error)}.`)
  }
  return withinLimit(bytes)
}

function withinLimit(bytes: Uint8Array): Uint8Array {
  if (bytes.length <= MAX_VALUE_BYTES) return bytes
  const message = `The value is over the limit of ${MAX_VALUE_BYTES} bytes. Share larger data as a file.`
  throw new DhtError('VALUE_TOO_LARGE', message)
}
