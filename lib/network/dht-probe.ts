// The questions that a device asks the DHT about its own standing there.
import b4a from 'b4a'
import {
  forgetNode,
  someAnnouncement,
  type Registration
} from '../adapters/private/swarm-fields.js'
import {
  DHT_COMMAND,
  type DhtReply,
  type Endpoint,
  type Swarm
} from '../adapters/transport/hyperswarm.js'

/** After this many milliseconds of silence from one node, others are asked too. */
const PATIENCE = 1000
/** A query needs this many replies before it stops waiting for silent nodes. */
const QUORUM = 20
/** A node names at most twenty peers, so a reply this long may have left this device out. */
const FULL_REPLY = 20 * 33

export const isSame = (a: Endpoint, b: Endpoint): boolean => a.host === b.host && a.port === b.port

/** The first reply, or null once every request has failed. That silence is the result. */
function firstReply(requests: Promise<DhtReply>[]): Promise<DhtReply | null> {
  return Promise.any(requests).catch(() => null)
}

async function isLate(request: Promise<DhtReply | null>): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined
  const late = new Promise<null>((resolve) => (timer = setTimeout(resolve, PATIENCE, null)))
  const reply = await Promise.race([request, late])
  clearTimeout(timer)
  return reply === null
}

/** Pings the bootstrap nodes, and these. A bootstrap node may be a name, or `address@name`. */
export function pingAny({ dht }: Swarm, nodes: Endpoint[]): Promise<DhtReply | null> {
  const ping = async (name: string, port: number): Promise<DhtReply> => {
    const { host } = /^[\d.]+$/.test(name)
      ? { host: name }
      : await dht.udx.lookup(name, { family: 4 })
    return dht.ping({ host, port })
  }
  const all = [...nodes, ...dht.bootstrapNodes]
  return firstReply(all.map(({ host, port }) => ping(host.split('@')[0], port)))
}

/**
 * Asks `first` of the nodes where this device is registered, and if that is slow, the others too.
 * A reply with no `value` is from a node that does not know this device. Null if nobody answers.
 */
export async function askRegistrations(
  swarm: Swarm,
  registrations: Registration[],
  first: Registration
): Promise<DhtReply | null> {
  const message = { command: DHT_COMMAND.findPeer, target: swarm.server.target }
  const ask = ({ relayAddress }: Registration): Promise<DhtReply> =>
    swarm.dht.request(message, relayAddress)
  const asked = ask(first)
  if (!(await isLate(firstReply([asked])))) return asked
  const others = registrations.filter((registration) => registration !== first)
  const pinged = pingAny(swarm, [])
  const answered = firstReply([asked, ...others.map(ask)])
  const pong = await Promise.race([answered.then((reply) => reply ?? pinged), pinged])
  // If the DHT is there and these nodes stay silent, they are gone.
  return pong && (await isLate(answered)) ? pong : answered
}

/** Whether the DHT still has this device's announcements, going by one of them. */
export async function isAnnounced(swarm: Swarm): Promise<boolean> {
  const announcement = someAnnouncement(swarm)
  if (!announcement) return true
  const message = { command: DHT_COMMAND.lookup, target: announcement.topic }
  const ask = async (node: Endpoint): Promise<DhtReply> => {
    const reply = await swarm.dht.request(message, node)
    const { value } = reply
    if (value && (value.length > FULL_REPLY || b4a.includes(value, swarm.keyPair.publicKey)))
      return reply
    throw new Error('This node does not have the announcement')
  }
  return (await firstReply(announcement.nodes.slice(0, 2).map(ask))) !== null
}

/** In a small DHT each query waits six seconds for a node that is gone, so those are dropped. */
export async function dropSilentNodes(swarm: Swarm, others: Endpoint[]): Promise<void> {
  const nodes = swarm.dht.toArray()
  if (nodes.length > 2 * QUORUM) return
  const check = (node: Endpoint): Promise<unknown> =>
    swarm.dht.ping(node, { retry: false }).catch(() => forgetNode(swarm, node))
  await Promise.all([...nodes, ...others].map(check))
}
