import { spawnSync } from 'node:child_process'
import { installPrograms } from './install.js'

// Browsers gather no ICE candidates on loopback, so the namespace gets a second interface that leads nowhere.
const SET_UP = `
  PATH="$PATH:/usr/sbin:/sbin"
  ip link set lo up
  ip link add kadweb0 type veth peer name kadweb1
  ip address add 10.77.0.1/24 dev kadweb0
  ip link set kadweb0 up
  ip link set kadweb1 up
  ip route add default dev kadweb0
  export KADWEB_ISOLATED=1
  exec "$@"`

/**
 * Wraps a command so that it runs in a network namespace of its own, with no way out: WebRTC sends from
 * every interface and multicasts mDNS. Where none can be made, says so and returns the command as it is.
 */
export function isolated(command) {
  if (process.env.KADWEB_ISOLATED) return command
  if (process.platform === 'linux') {
    installPrograms({ ip: 'iproute2', unshare: 'util-linux' })
    for (const flags of [['--net'], ['--net', '--map-root-user']]) {
      const args = [...flags, 'sh', '-ec', SET_UP, 'isolate']
      if (spawnSync('unshare', [...args, 'true']).status === 0) return ['unshare', ...args, ...command]
    }
  }
  console.error("No network namespace can be made here, so WebRTC will use this machine's own interfaces.")
  return command
}
