// The network layer: one swarm for a storage. A Topic announces a space and searches for its peers,
// the Dialer connects to them within a budget, and the DhtMonitor notices when the network has
// come back or changed, so that all of this starts again.
import {
  isHyperswarm,
  narrowAnnouncements,
  shortenLookups
} from '../adapters/private/swarm-fields.js'
import {
  createSwarm,
  createWakeup,
  destroySwarm,
  isRelayed,
  type Connection,
  type Swarm
} from '../adapters/transport/hyperswarm.js'
import { Queue } from '../async/queue.js'
import { noop } from '../async/wait.js'
import { invalid } from '../base/args.js'
import { hash } from '../base/crypto.js'
import { checkMirrors, type MirrorKey } from '../mirror/mirror-keys.js'
import { Mirrors } from '../mirror/mirrors.js'
import type { Database } from '../store/database.js'
import { isAddress } from './address.js'
import { ConnectionPruner } from './connection-pruner.js'
import { DhtMonitor } from './dht-monitor.js'
import { Dialer } from './dialer.js'
import { Lan } from './lan/lan.js'
import { MissedCalls } from './missed-calls.js'
import { PairingChannel } from './pairing-channel.js'
import { checkRelays, type RelayKeys } from './relays.js'
import { Topic, type TopicOptions } from './topic.js'

/** How peers are found and reached. */
export interface NetworkOptions {
  /** False keeps this device off the network. True by default. */
  replicate?: boolean
  /** DHT nodes to start from, as `host:port` or `{ host, port }`. By default, the public ones. */
  bootstrap?: readonly (string | { host: string; port: number })[]
  /** Keys of blind peers that keep the data available, as bytes, z32 or hex. They cannot read it. */
  mirrors?: readonly MirrorKey[]
  /** Keys of relays for when no direct connection can be made, as bytes, z32 or hex. */
  relayThrough?: RelayKeys | ((force: boolean) => RelayKeys | null)
  /** True also finds peers on the local network, with no DHT and no internet. */
  lan?: boolean
  /** Your own Hyperswarm. It is used as it is, and never destroyed or suspended. */
  swarm?: object
}

/** How a connection gets to its peer, and its round trip in milliseconds once that is known. */
export interface PeerRoute {
  via: 'dht' | 'lan' | 'relay'
  rtt: number | null
}

/** How many DHT nodes a topic's announcement is renewed on. This is most of what a room costs idle. */
const ANNOUNCE_WIDTH = 5
/** A join searches again soon. In a small DHT, one dead node would hold each search for six seconds. */
const LOOKUP_RETRIES = 2

const networks = new WeakMap<Database, Network>()

export function checkNetwork(options: NetworkOptions): void {
  const { replicate, bootstrap, relayThrough, swarm } = options
  checkMirrors(options.mirrors)
  if (replicate !== undefined && typeof replicate !== 'boolean') {
    throw invalid('replicate', 'true or false')
  }
  if (options.lan != null && typeof options.lan !== 'boolean') throw invalid('lan', 'true or false')
  if (bootstrap != null && !(Array.isArray(bootstrap) && bootstrap.every(isAddress))) {
    throw invalid('bootstrap', 'a list of "host:port" or { host, port }')
  }
  checkRelays(relayThrough)
  if (swarm != null && typeof (swarm as Swarm).join !== 'function') {
    throw invalid('swarm', 'a Hyperswarm')
  }
}

/** One swarm for every space in a storage. The options of its first user decide how it is made. */
export class Network {
  readonly swarm: Swarm
  readonly wakeup = createWakeup()
  readonly pairing = new PairingChannel()
  readonly mirrors: Mirrors
  /** Null, like the monitor, for a swarm that is not a Hyperswarm. */
  readonly dialer: Dialer | null = null
  readonly #monitor: DhtMonitor | null = null
  /** These two are null for the app's own swarm, whose connections may have other uses. */
  readonly #pruner: ConnectionPruner | null = null
  readonly #missedCalls: MissedCalls | null = null
  readonly #db: Database
  readonly #own: boolean
  readonly #lan: Lan | null
  readonly #topics = new Set<Topic>()
  /** Why the network is paused. It runs when there is no reason left. */
  readonly #pauses = new Set<string>()
  readonly #beforePause = new Set<() => Promise<void>>()
  readonly #turns = new Queue()
  #users = 0

  private constructor(db: Database, options: NetworkOptions) {
    this.#db = db
    this.#own = !options.swarm
    this.swarm =
      (options.swarm as Swarm | undefined) ??
      createSwarm({
        // The same after a restart, so that peers replace their stale connection; new in a copy.
        seed: hash('swarm', db.instance),
        bootstrap: options.bootstrap ?? undefined,
        relayThrough: checkRelays(options.relayThrough)
      })
    this.#lan = options.lan ? new Lan(this.swarm, this.#updated) : null
    this.mirrors = new Mirrors(this.swarm, db.store)
    if (isHyperswarm(this.swarm)) {
      const own = this.#own
      const changed = this.#updated
      this.#monitor = new DhtMonitor(this.swarm, { own, changed, back: () => this.#startAgain() })
      const isOnline = (): boolean => this.hasDht
      this.dialer = new Dialer(this.swarm, this.#topics, { own, changed, isOnline })
    }
    if (this.#own) {
      narrowAnnouncements(this.swarm, ANNOUNCE_WIDTH)
      shortenLookups(this.swarm, LOOKUP_RETRIES)
      this.#missedCalls = new MissedCalls(this.swarm, (key) => this.#callBack(key))
      this.#pruner = new ConnectionPruner(this.swarm, this.#topics, (connection) =>
        this.pairing.isAnswering(connection)
      )
    }
    this.swarm.on('connection', this.#connected)
    this.swarm.on('update', this.#updated)
    for (const connection of this.swarm.connections) this.#connected(connection)
  }

  /** Null with `replicate: false`. Each call that gives a network needs one `release`. */
  static acquire(db: Database, options: NetworkOptions): Network | null {
    if (options.replicate === false) return null
    const network = networks.get(db) ?? new Network(db, options)
    networks.set(db, network)
    network.#users++
    return network
  }

  get paused(): boolean {
    return this.#pauses.size > 0
  }

  /** False from when the DHT has stopped answering until it answers again. */
  get hasDht(): boolean {
    return this.#monitor?.isOnline ?? true
  }

  /** Any connection, such as one on the local network, shows that the network works. */
  get isOffline(): boolean {
    return (this.paused || !this.hasDht) && this.swarm.connections.size === 0
  }

  join(key: Uint8Array, options: TopicOptions): Topic {
    const leaveLan = this.#lan?.join(key, options)
    const topic: Topic = new Topic(this, key, options, () => {
      leaveLan?.()
      this.#topics.delete(topic)
    })
    this.#topics.add(topic)
    return topic
  }

  routeOf(connection: Connection): PeerRoute {
    const rtt = connection.rawStream?.rtt ?? null
    if (this.#lan?.carries(connection)) return { via: 'lan', rtt }
    return { via: isRelayed(this.swarm, connection) ? 'relay' : 'dht', rtt }
  }

  /** A pause waits for `finish` before it ends the connections. Gives what cancels that. */
  beforePause(finish: () => Promise<void>): () => void {
    this.#beforePause.add(finish)
    return () => this.#beforePause.delete(finish)
  }

  async pause(reason: string): Promise<void> {
    this.#pauses.add(reason)
    return this.#settle()
  }

  async resume(reason: string): Promise<void> {
    this.#pauses.delete(reason)
    return this.#settle()
  }

  async release(): Promise<void> {
    if (--this.#users > 0) return
    networks.delete(this.#db)
    this.swarm.off('connection', this.#connected)
    this.swarm.off('update', this.#updated)
    this.#monitor?.close()
    this.dialer?.close()
    this.#pruner?.close()
    this.#missedCalls?.close()
    this.pairing.close()
    this.wakeup.destroy()
    await Promise.all([this.mirrors.close(), this.#lan?.close()])
    if (this.#own) await destroySwarm(this.swarm, this.#turns.idle())
  }

  #settle(): Promise<void> {
    return this.#turns.run(async () => {
      if (this.paused) await Promise.all(Array.from(this.#beforePause, (finish) => finish()))
      const { paused, swarm, mirrors } = this
      if (this.#users === 0 || swarm.destroyed) return
      await (paused ? this.#lan?.suspend() : this.#lan?.resume())
      if (paused) await mirrors.suspend()
      if (this.#own) await (paused ? swarm.suspend() : swarm.resume())
      if (!paused) await mirrors.resume()
      if (!paused) {
        this.#monitor?.checkNow()
        this.dialer?.reset()
        for (const topic of this.#topics) topic.searchSoon()
      }
      this.#updated()
    })
  }

  /** The network is back or has changed, so nothing that failed before says anything now. */
  #startAgain(): void {
    this.mirrors.hurry()
    this.dialer?.reset()
    for (const topic of this.#topics) topic.announceAgain()
  }

  /** A search shows which spaces an unknown caller is in. */
  #callBack(key: Uint8Array): void {
    if (this.dialer?.callBack(key)) return
    for (const topic of this.#topics) if (topic.problem === 'no-peers') topic.restart()
  }

  readonly #connected = (connection: Connection): void => {
    // A connection that fails also closes, and the dialer then makes another.
    connection.on('error', noop)
    if (this.#db.store.closing) return
    this.dialer?.watch(connection)
    this.#pruner?.watch(connection)
    this.#db.store.replicate(connection)
    this.wakeup.addStream(connection)
    this.pairing.attach(connection)
  }

  readonly #updated = (): void => {
    for (const topic of this.#topics) topic.changed()
  }
}
