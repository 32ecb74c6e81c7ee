import { spawn, spawnSync } from 'node:child_process'
import { accessSync, constants } from 'node:fs'
import { constants as os } from 'node:os'
import { delimiter, join } from 'node:path'
import { root } from './paths.js'

/** Runs a command in the repository's root, and throws unless it succeeds. Its output goes to stderr. */
export function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options })
  if (status !== 0) throw new Error(`${[command, ...args].join(' ')} failed`, { cause: error })
}

export function npm(args, options) {
  run('npm', args, { shell: process.platform === 'win32', ...options })
}

/** Runs a command in the foreground, passes signals on to it, and resolves to its exit status. */
export function foreground([command, ...args], options = {}) {
  const child = spawn(command, args, { stdio: 'inherit', ...options })
  const pass = (signal) => child.kill(signal)
  process.on('SIGINT', pass).on('SIGTERM', pass)
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('exit', (status, signal) => {
      process.off('SIGINT', pass).off('SIGTERM', pass)
      resolve(status ?? 128 + os.signals[signal])
    })
  })
}

export function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

/** The full path of a program on PATH or in a system folder, or `undefined`. */
export function which(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin']
  return folders.map((folder) => join(folder, name)).find(isExecutable)
}
