// Peers on the local network, with no DHT. Mdns says only that a Cero is at some port. Each device
// that is heard gets an offer through the Rendezvous, which shows whether the two share a topic and
// tells a listener nothing. If they do, LanConnections gives the swarm an encrypted connection.
import type { Connection, Swarm } from '../../adapters/transport/hyperswarm.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { equals, toHex } from '../../base/bytes.js'
import { LanConnections } from './lan-connections.js'
import { Mdns, type Presence } from './mdns.js'
import { Neighbours } from './neighbours.js'
import { Rendezvous } from './rendezvous.js'
import { isOnSubnet, localSubnets, type Subnet } from './subnets.js'

interface LanTopic {
  key: Uint8Array
  lonely(): boolean
}

const SECOND = 1000
/** How often the subnets and the neighbours are looked at, and how soon after some news. */
const LOOK = { idle: SECOND, busy: 250, news: 10 }
/** The pauses between announcements: at first, for a while after any change, and from then on. */
const ANNOUNCE = { first: [250, SECOND, SECOND], eager: 3 * SECOND, steady: 10 * SECOND }
const EAGER_FOR = 60 * SECOND

/** Finds peers on the local network. Its connections appear as the swarm's own. */
export class Lan {
  readonly #swarm: Swarm
  readonly #changed: () => void
  readonly #topics = new Set<LanTopic>()
  readonly #connections: LanConnections
  // A look fails if a socket cannot be bound. The job repeats it, and meanwhile the DHT serves.
  readonly #job = new Job(() => this.#look(), noop)
  #timer: ReturnType<typeof setTimeout> | undefined
  #due = Infinity
  #subnets: Subnet[] = []
  #neighbours = new Neighbours()
  #rendezvous: Rendezvous | null = null
  #mdns: Mdns | null = null
  #announced = { at: 0, count: 0 }
  #lastChange = Date.now()
  #state: 'running' | 'suspended' | 'closed' = 'running'

  constructor(swarm: Swarm, changed: () => void) {
    this.#swarm = swarm
    this.#changed = changed
    this.#connections = new LanConnections(swarm, (key, lasted) => {
      this.#neighbours.lost(key, lasted)
      this.#lastChange = Date.now()
      this.#lookIn(LOOK.news)
    })
    this.#job.request()
  }

  /** Returns what leaves the topic. */
  join(key: Uint8Array, { lonely }: { lonely(): boolean }): () => void {
    const topic = { key, lonely }
    this.#topics.add(topic)
    this.#rendezvous?.topicJoined()
    this.#neighbours.reconsider()
    this.#lastChange = Date.now()
    this.#lookIn(LOOK.news)
    return () => this.#topics.delete(topic)
  }

  carries(connection: Connection): boolean {
    return this.#connections.has(connection)
  }

  async suspend(): Promise<void> {
    if (this.#state === 'running') this.#state = 'suspended'
    await this.#job.run()
  }

  async resume(): Promise<void> {
    if (this.#state === 'suspended') this.#state = 'running'
    this.#job.request()
  }

  async close(): Promise<void> {
    this.#state = 'closed'
    clearTimeout(this.#timer)
    await this.#job.stop()
    await this.#closeSockets()
  }

  async #look(): Promise<void> {
    clearTimeout(this.#timer)
    this.#due = Infinity
    if (this.#state !== 'running' || this.#swarm.destroyed) return this.#closeSockets()
    // The swarm takes no connection until it has resumed too.
    if (this.#swarm.suspended) return this.#lookIn(LOOK.busy)
    await this.#followSubnets()
    const rendezvous = this.#rendezvous
    if (!rendezvous) return this.#lookIn(LOOK.idle)
    if (rendezvous.sweep()) this.#announced = { at: 0, count: 0 }
    this.#announceIfDue()
    const due = this.#neighbours.takeDue((key) => this.#connections.isOpenTo(key))
    const topics = due.length > 0 ? this.#topicsToOffer() : []
    for (const neighbour of due) rendezvous.offer(neighbour, topics)
    const isBusy = due.length > 0 || this.#announced.count <= ANNOUNCE.first.length
    this.#lookIn(isBusy ? LOOK.busy : LOOK.idle)
  }

  #lookIn(ms: number): void {
    if (this.#state !== 'running' || Date.now() + ms >= this.#due) return
    clearTimeout(this.#timer)
    this.#due = Date.now() + ms
    this.#timer = setTimeout(() => this.#job.request(), ms)
  }

  /** After an address is lost, the name and the port are new too, so neither follows a device. */
  async #followSubnets(): Promise<void> {
    const subnets = localSubnets()
    const isKept = ({ address, netmask }: Subnet): boolean =>
      subnets.some((now) => now.address === address && now.netmask === netmask)
    if (!this.#subnets.every(isKept)) await this.#closeSockets()
    else if (subnets.length > this.#subnets.length || this.#mdns?.isBroken) await this.#closeMdns()
    this.#subnets = subnets
    if (this.#mdns || subnets.length === 0) return
    const heard = (presence: Presence): void => this.#heard(presence)
    const rendezvous = (this.#rendezvous ??= new Rendezvous({
      swarm: this.#swarm,
      connections: this.#connections,
      topics: () => keysOf([...this.#topics]),
      isLocal: (host) => isOnSubnet(this.#subnets, host),
      heard
    }))
    this.#mdns = await Mdns.open({ subnets, own: () => rendezvous, heard })
    this.#announced = { at: 0, count: 0 }
    this.#lastChange = Date.now()
    this.#changed()
  }

  #announceIfDue(): void {
    const now = Date.now()
    const { at, count } = this.#announced
    const usual = now - this.#lastChange < EAGER_FOR ? ANNOUNCE.eager : ANNOUNCE.steady
    if (Math.abs(now - at) < (ANNOUNCE.first[count - 1] ?? usual)) return
    this.#announced = { at: now, count: count + 1 }
    this.#mdns?.announce()
  }

  #heard(presence: Presence): void {
    const own = this.#rendezvous?.name
    if (!own || equals(presence.name, own) || !isOnSubnet(this.#subnets, presence.host)) return
    if (this.#neighbours.heard(presence)) this.#lookIn(LOOK.news)
  }

  /** A device that has all the connections that it wants looks only for peers that it is missing. */
  #topicsToOffer(): Uint8Array[] {
    const isFull = this.#swarm.connections.size >= this.#swarm.maxPeers
    return keysOf([...this.#topics].filter((topic) => !isFull || topic.lonely()))
  }

  async #closeMdns(): Promise<void> {
    const mdns = this.#mdns
    this.#mdns = null
    await mdns?.close()
  }

  async #closeSockets(): Promise<void> {
    const rendezvous = this.#rendezvous
    this.#rendezvous = null
    this.#neighbours = new Neighbours()
    await Promise.all([this.#closeMdns(), rendezvous?.close()])
  }
}

/** Each key once: a join and the space that it opens have the same. */
function keysOf(topics: LanTopic[]): Uint8Array[] {
  return [...new Map(topics.map(({ key }) => [toHex(key), key])).values()]
}
