// Mirrors are servers that keep encrypted blocks while their owners are offline. This folder has
// a device's connections to them, what it uploads, and the server itself.
import type { BaseHead } from '../adapters/autobase.js'
import type { Core, Corestore } from '../adapters/corestore.js'
import { createPeering, type Peering } from '../adapters/transport/blind-peering.js'
import {
  createWakeup,
  relayOf,
  type Connection,
  type Swarm
} from '../adapters/transport/hyperswarm.js'
import { probe } from '../adapters/transport/udx.js'
import { noop } from '../async/wait.js'
import { toHex } from '../base/bytes.js'
import { randomBytes, signingKeyPair } from '../base/crypto.js'

export interface MirrorLink {
  readonly id: string
  readonly key: Uint8Array
  /** Null unless it is open. */
  connection: Connection | null
  /** When the attempt under way began. Null once one has failed, until one succeeds. */
  trying: number | null
}

interface Watcher {
  /** A mirror names cores that it keeps under the tag: on connecting, and as they grow. */
  listed(connection: Connection, heads: BaseHead[]): void
  changed(): void
}

/** `hurry` acts at most this often, so that its callers cannot undo the backoff. */
const HURRY = 1000
/** A connection that does not acknowledge a packet in this time is replaced. */
const PROBE = 4000

/** How many blocks of `core` the other end holds from the start. Null until it has said. */
export function heldBy(connection: Connection, core: Core): number | null {
  const peer = core.peers.find(({ stream }) => stream === connection)
  return peer?.remoteSynced ? peer.remoteContiguousLength : null
}

/** One connection to each mirror, for all the spaces in a storage. */
export class Mirrors {
  readonly #store: Corestore
  readonly #peering: Peering
  /** Not Autobase's: a mirror is told the capability, and hears nothing that peers tell each other. */
  readonly #wakeup = createWakeup()
  readonly #links = new Map<string, MirrorLink>()
  readonly #latest = new Map<MirrorLink, Connection>()
  readonly #watchers = new Set<Watcher>()
  readonly #probes = new Map<Connection, ReturnType<typeof setTimeout>>()
  #hurried = 0

  constructor(swarm: Swarm, store: Corestore) {
    this.#store = store
    this.#peering = createPeering(swarm.dht, store, {
      keyPair: signingKeyPair(randomBytes(32)),
      relayThrough: () => relayOf(swarm),
      wakeup: { addStream: (connection) => this.#attach(connection) }
    })
  }

  get suspended(): boolean {
    return this.#peering.suspended
  }

  link(key: Uint8Array): MirrorLink {
    const id = toHex(key)
    const link = this.#links.get(id) ?? { id, key, connection: null, trying: Date.now() }
    this.#links.set(id, link)
    return link
  }

  /** Returns what ends it. */
  watch(tag: Uint8Array, watcher: Watcher): () => void {
    const session = this.#wakeup.session(tag, {
      onannounce: (heads, peer) => watcher.listed(peer.stream, heads)
    })
    this.#watchers.add(watcher)
    return () => {
      this.#watchers.delete(watcher)
      session.destroy()
    }
  }

  /** Has the mirrors keep a core, for as long as this session of it is open. Files and archives have no tag. */
  add(core: Core, links: MirrorLink[], tag: Uint8Array | null, isLog = tag !== null): void {
    const keys = links.map(({ key }) => key)
    // A full mirror evicts the lower priority first.
    const options = { keys, pick: keys.length, referrer: tag, priority: isLog ? 1 : 0 }
    this.#peering.addCoreBackground(core, options)
  }

  /** Asks once more. The request has no reply, and blind-peering sends one for each session. */
  async remind(
    key: Uint8Array,
    link: MirrorLink,
    tag: Uint8Array | null,
    isLog: boolean
  ): Promise<void> {
    const core = this.#store.get({ key, active: false })
    this.add(core, [link], tag, isLog)
    await core.ready().finally(() => core.close())
  }

  /** Connects now instead of after a pause, and replaces connections that have died unnoticed. */
  hurry(): void {
    if (Math.abs(Date.now() - this.#hurried) < HURRY) return
    this.#hurried = Date.now()
    for (const { connection } of this.#links.values()) if (connection) this.#probe(connection)
    this.#peering.bump()
  }

  async suspend(): Promise<void> {
    await this.#peering.suspend()
    for (const link of this.#links.values()) link.connection = link.trying = null
    this.#changed()
  }

  async resume(): Promise<void> {
    if (!this.suspended) return
    for (const link of this.#links.values()) if (!link.connection) link.trying = Date.now()
    await this.#peering.resume()
    this.#changed()
  }

  async close(): Promise<void> {
    for (const timer of this.#probes.values()) clearTimeout(timer)
    await this.#peering.close()
    this.#wakeup.destroy()
  }

  #probe(connection: Connection): void {
    if (this.#probes.has(connection) || connection.destroying) return
    const isAlive = probe(connection)
    // In steps, so that a process that was busy or asleep reads its packets before it judges.
    const wait = (left: number): void => {
      this.#probes.delete(connection)
      if (connection.destroying || isAlive()) return
      if (left <= 0) return connection.destroy()
      this.#probes.set(connection, setTimeout(wait, PROBE / 8, left - PROBE / 8))
    }
    wait(PROBE)
  }

  #attach(connection: Connection): void {
    const link = this.link(connection.remotePublicKey)
    // A connection that fails closes, and blind-peering makes another.
    connection.on('error', noop)
    connection.on('open', () => {
      if (connection.destroying) return
      link.connection = connection
      this.#changed()
    })
    connection.on('close', () => {
      if (link.connection === connection) link.connection = null
      clearTimeout(this.#probes.get(connection))
      this.#probes.delete(connection)
      if (this.#latest.get(link) === connection) link.trying = null
      this.#changed()
    })
    this.#latest.set(link, connection)
    if (link.trying !== null) link.trying = Date.now()
    this.#wakeup.addStream(connection)
  }

  #changed(): void {
    for (const watcher of this.#watchers) watcher.changed()
  }
}
