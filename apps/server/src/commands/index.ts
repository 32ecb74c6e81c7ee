import type { Command } from '../cli/command.ts'
import { remove } from './delete.ts'
import { get } from './get.ts'
import { peers } from './peers.ts'
import { ping } from './ping.ts'
import { put } from './put.ts'
import { serve } from './serve.ts'
import { testnet } from './testnet.ts'
import { watch } from './watch.ts'

/** In the order of the help. */
export const commands: Record<string, Command> = {
  serve,
  put,
  get,
  delete: remove,
  watch,
  peers,
  ping,
  testnet,
}
