// Runs part of a benchmark in a process of its own, so that heaps, timers and compiled code stay apart.
import { spawn } from 'node:child_process'
import { once } from 'node:events'

type Methods = Record<string, (input: never) => Promise<unknown>>

export interface Worker<Served extends Methods> {
  /** One call at a time. */
  call<Name extends keyof Served>(
    name: Name,
    input: Parameters<Served[Name]>[0],
  ): Promise<Awaited<ReturnType<Served[Name]>>>
  stop(): Promise<void>
}

/** A worker is the same program as its parent, which tells them apart by this. */
export const isWorker = process.send !== undefined

/** `under` is a command to put before it, as one that enters a namespace. */
export function startWorker<Served extends Methods>(under: readonly string[] = []): Worker<Served> {
  // Without source maps, which make every Error slow. Whatever a worker prints stays out of the results.
  const [program, ...args] = [...under, process.execPath, '--expose-gc', process.argv[1] as string]
  const child = spawn(program as string, args, {
    serialization: 'advanced',
    stdio: ['ignore', 2, 2, 'ipc'],
  })
  const ended = once(child, 'exit')
  return {
    async call(name, input) {
      child.send({ name, input })
      const [reply] = await Promise.race([once(child, 'message'), ended.then(() => [])])
      if (!reply) throw new Error(`A worker ended during ${String(name)}.`)
      return reply.result
    },
    async stop() {
      child.kill('SIGKILL')
      await ended
    },
  }
}

export function serve(methods: Methods): void {
  process.on('disconnect', () => process.exit())
  process.on('message', async ({ name, input }: { name: string; input: never }) => {
    process.send?.({ result: await methods[name]?.(input) })
  })
}

export function cpuMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}
