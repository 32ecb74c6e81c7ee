import { constants } from 'node:os'
import { version } from '../../../../package.json'
import type { Command } from './command.ts'
import { describeFailure, fileProblem, misuse } from './failure.ts'
import { toggle } from './flags.ts'
import { commandHelp, overview } from './help.ts'
import { note, toJson } from './output.ts'
import { checkOperands, closest, readFlags, splitArguments } from './parse.ts'

const OUTPUT_FLAGS = { json: toggle('Print JSON') }
const HELP_FLAGS = {
  help: { ...toggle('Show this help'), short: 'h' },
  version: { ...toggle('Print the version'), short: 'v' },
}

/** Runs one command line, reports any failure, and resolves to the exit code. */
export async function runCli(commands: Record<string, Command>, argv: string[]): Promise<number> {
  const stop = watchForStop()
  const { name, args } = findCommand(Object.keys(commands), argv)
  const command = name !== undefined && Object.hasOwn(commands, name) ? commands[name] : undefined
  const flags = { ...command?.flags, ...OUTPUT_FLAGS, ...HELP_FLAGS }
  const parsed = splitArguments(args, flags)
  let json = false

  try {
    json = readFlags(OUTPUT_FLAGS, parsed).json
    if (name !== undefined && !command) {
      const near = closest(name, Object.keys(commands))
      throw misuse(`Unknown command "${name}". ${near ? `Did you mean ${near}?` : 'See kadweb --help.'}`)
    }
    if (parsed.given.has('version')) {
      // `put KEY VALUE --version 3` must not look as if it had worked.
      if (parsed.operands.length)
        throw misuse("--version prints kadweb's own version, and takes nothing else.")
      console.log(json ? toJson({ version }) : version)
    } else if (parsed.given.has('help')) {
      console.log(name && command ? commandHelp(name, command, flags) : overview(commands))
    } else if (parsed.mistake) {
      throw misuse(parsed.mistake)
    } else if (name && command) {
      const { operands } = parsed
      checkOperands(name, command.operands, operands)
      await command.run({ operands, flags: readFlags(command.flags, parsed), json, signal: stop.signal })
    } else {
      if (!json) console.error(`${overview(commands)}\n`)
      throw misuse('Give a command.')
    }
    return 0
  } catch (error) {
    const { reason } = stop.signal
    if (reason instanceof Stop) return command?.runsUntilStopped ? 0 : reason.exitCode
    const { exitCode, ...failure } = describeFailure(reason ?? error)
    if (json) console.error(toJson({ error: failure }))
    else note(failure.message)
    return exitCode
  }
}

/** The command comes first, or after flags. `help put` means `put --help`. */
function findCommand(names: string[], argv: string[]): { name: string | undefined; args: string[] } {
  if (argv[0] === 'help') return findCommand(names, [...argv.slice(1), '--help'])
  const index = argv[0]?.startsWith('-') ? argv.findIndex((arg) => names.includes(arg)) : 0
  return { name: argv[index], args: argv.filter((_, position) => position !== index) }
}

class Stop extends Error {
  readonly exitCode: number

  constructor(exitCode: number) {
    super('Stopped.')
    this.exitCode = exitCode
  }
}

// npm and shells pass on a Ctrl-C that the whole process group got already, so it arrives twice at once.
const REPEAT_AFTER_MS = 500

function watchForStop(): AbortController {
  const stop = new AbortController()
  let firstAtMs: number | undefined
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      const exitCode = 128 + constants.signals[signal]
      firstAtMs ??= performance.now()
      if (performance.now() - firstAtMs > REPEAT_AFTER_MS) process.exit(exitCode)
      stop.abort(new Stop(exitCode))
    })
  }
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    // As in `kadweb watch KEY | head -1`, where the reader has all that it wants.
    stop.abort(
      error.code === 'EPIPE' ? new Stop(0) : new Error(`Cannot write the output: ${fileProblem(error)}.`),
    )
  })
  // A server outlives the reader of its log.
  process.stderr.on('error', () => {})
  return stop
}
