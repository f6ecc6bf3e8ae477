import {
  createSwarm,
  createWakeup,
  destroySwarm,
  type Connection,
  type Swarm
} from '../adapters/hyperswarm.js'
import { Queue } from '../async/queue.js'
import { noop } from '../async/wait.js'
import { invalid } from '../base/args.js'
import { hash } from '../base/crypto.js'
import { checkMirrors, type MirrorKey } from '../mirror/mirror-keys.js'
import { Mirrors } from '../mirror/mirrors.js'
import type { Database } from '../store/database.js'
import { isAddress } from './address.js'
import { Lan } from './lan/lan.js'
import { PairingChannel } from './pairing-channel.js'
import { checkRelays, type RelayKeys } from './relays.js'
import { Topic, type TopicOptions } from './topic.js'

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
export interface Route {
  via: 'dht' | 'lan' | 'relay'
  rtt: number | null
}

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
  readonly #db: Database
  readonly #own: boolean
  readonly #lan: Lan | null
  readonly #topics = new Set<Topic>()
  /** Why the network is paused. It runs when there is no reason left. */
  readonly #pauses = new Set<string>()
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

  /** `lonely` tells whether peers are missing, so that it is worth looking again. */
  join(key: Uint8Array, options: TopicOptions): Topic {
    const leaveLan = this.#lan?.join(key, options)
    const topic: Topic = new Topic(this, key, options, () => {
      leaveLan?.()
      this.#topics.delete(topic)
    })
    this.#topics.add(topic)
    return topic
  }

  routeOf(connection: Connection): Route {
    return { via: this.#lan?.carries(connection) ? 'lan' : 'dht', rtt: null }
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
    this.pairing.close()
    this.wakeup.destroy()
    await Promise.all([this.mirrors.close(), this.#lan?.close()])
    if (this.#own) await destroySwarm(this.swarm, this.#turns.idle())
  }

  #settle(): Promise<void> {
    return this.#turns.run(async () => {
      const { paused, swarm, mirrors } = this
      if (this.#users === 0 || swarm.destroyed) return
      await (paused ? this.#lan?.suspend() : this.#lan?.resume())
      if (paused) await mirrors.suspend()
      if (this.#own) await (paused ? swarm.suspend() : swarm.resume())
      if (!paused) await mirrors.resume()
      for (const topic of this.#topics) topic.restart()
    })
  }

  readonly #connected = (connection: Connection): void => {
    connection.on('error', noop)
    if (this.#db.store.closing) return
    this.#db.store.replicate(connection)
    this.wakeup.addStream(connection)
    this.pairing.attach(connection)
  }

  readonly #updated = (): void => {
    for (const topic of this.#topics) topic.changed()
  }
}
