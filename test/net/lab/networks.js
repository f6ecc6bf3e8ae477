import { execFileSync } from 'node:child_process'
import { cli, processOn } from './hosts.js'

const DHT_PORT = 49737

/** Runs one line of lab.sh, such as `lab('drop a')`, and gives what it printed. */
export function lab(line) {
  return execFileSync(process.env.LAB, line.split(' '), { encoding: 'utf8' }).trim()
}

/** The UDP packets and bytes that a host has sent and received so far, IP headers included. */
export function traffic(host) {
  const [packetsOut, bytesOut, packetsIn, bytesIn] = lab(`count ${host}`).split(' ').map(Number)
  return { packets: packetsOut + packetsIn, bytes: bytesOut + bytesIn }
}

/**
 * The network `wan`, with `size` DHT nodes on the host `dht`, at 198.51.100.1 and up. `stop` kills
 * the nodes, and `start` runs new ones, which remember nothing. `start(port)` moves all but the first
 * to another port.
 */
export async function internet(size = 8) {
  const ips = Array.from({ length: size }, (_, i) => `198.51.100.${i + 1}`)
  lab('net wan')
  lab(`host dht wan ${ips[0]}`)
  lab(`alias dht ${ips.slice(1).join(' ')}`)
  let nodes
  const start = (port = DHT_PORT) => {
    nodes = processOn('dht')
    return nodes.run(runDhtNodes, ips, DHT_PORT, port)
  }
  await start()
  const bootstrap = ips.slice(0, 3).map((ip) => `${ip}:${DHT_PORT}`)
  return { bootstrap, start, stop: () => nodes.stop() }
}

async function runDhtNodes([first, ...others], firstPort, port) {
  const { default: DHT } = await load('hyperdht')
  await DHT.bootstrapper(firstPort, first, { host: first }).fullyBootstrapped()
  const bootstrap = [`${first}:${firstPort}`]
  for (const host of others) {
    const node = new DHT({ host, port, bootstrap, ephemeral: false, firewalled: false })
    await node.fullyBootstrapped()
  }
}

/**
 * Home `n` on `wan`: the router `r-homeN` at 198.51.100.(100+n), and `hosts` at 192.168.n.10 and
 * up. `random` makes it a strict NAT, and `delay` adds that many milliseconds each way.
 */
export function home(n, hosts, { random = false, delay = 0 } = {}) {
  const gateway = `192.168.${n}.1`
  lab(`nat home${n} wan 198.51.100.${100 + n} ${gateway}${random ? ' random' : ''}`)
  hosts.forEach((host, i) => lab(`host ${host} home${n} 192.168.${n}.${10 + i} ${gateway}`))
  if (delay) lab(`delay r-home${n} ${delay}`)
}

/** Runs `cero relay` or `cero mirror` on a host of that name on `wan`, and gives its key. */
export async function server(command, [node]) {
  lab(`host ${command} wan 198.51.100.${command === 'relay' ? 90 : 91}`)
  const storage = `${process.env.LAB_TMP}/${command}`
  return (await cli(command, `${command} --storage ${storage} --bootstrap ${node}`)).line
}

/** Gives home `n` another public address. Its hosts are not told, and its open paths are lost. */
export function renumber(n) {
  lab(`move r-home${n} wan 198.51.100.${200 + n}`)
}
