import { resetSearch } from '../adapters/private/swarm-fields.js'
import type { Connection, Discovery, Swarm } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { toHex } from '../base/bytes.js'
import type { Demand, Priority } from './budget.js'
import type { Dialer } from './dialer.js'

/** Why the network brings a space no peer. */
export type NetworkProblem = 'offline' | 'unreachable' | 'no-peers'

export interface TopicOptions {
  /** False looks for others without being found. */
  announce: boolean
  /** Whether peers are missing, so that it is worth looking again. */
  lonely(): boolean
  /** The connections on which the space has a peer. */
  connections(): Connection[]
  changed(): void
}

interface TopicNetwork {
  readonly swarm: Swarm
  readonly dialer: Dialer | null
  readonly paused: boolean
  readonly hasDht: boolean
  readonly isOffline: boolean
}

const SECOND = 1000
/** The pauses between the searches of a lonely topic. After the last, only renewals search. */
const PAUSES = [250, SECOND, 3 * SECOND, 8 * SECOND, 60 * SECOND]
/** While someone waits, a search starts this long after the one before started, or once that ends. */
const HURRIED_PAUSE = 1500
/** The dialer has this long to bring a lost peer back before others are searched for. */
const AFTER_LOSS = 3 * SECOND
/** DHT nodes keep an announcement for at least 13 minutes. Hyperswarm would renew it after 10. */
const RENEWAL = 590 * SECOND
/** A DHT that has just come back may still be gaining nodes. */
const FIRST_RENEWAL = 6 * SECOND

/**
 * One space's presence in the DHT. Whoever comes online later finds those who were there, but two
 * that come in the same moment miss each other, so a lonely topic searches a few more times.
 */
export class Topic implements Demand {
  readonly id: string
  readonly #network: TopicNetwork
  readonly #options: TopicOptions
  readonly #discovery: Discovery
  readonly #undo: (() => void)[]
  // A search fails when no node answers. The job repeats it, and `problem` says why.
  readonly #job = new Job(() => this.#search(), noop)
  #searchTimer: ReturnType<typeof setTimeout> | undefined
  #renewalTimer: ReturnType<typeof setTimeout> | undefined
  #pauses = [...PAUSES]
  #renewal = RENEWAL
  /** Whether the next search must run even if no peer is missing. */
  #mustAnnounce = false
  #first = true
  #active = false
  #hurried = false
  #closed = false

  constructor(network: TopicNetwork, key: Uint8Array, options: TopicOptions, left: () => void) {
    this.id = toHex(key)
    this.#network = network
    this.#options = options
    this.#discovery = network.swarm.join(key, { server: options.announce, client: true })
    this.#undo = [left, network.dialer?.follow(this.id, this.#discovery) ?? noop]
    this.#job.request()
  }

  /** Set while the user is looking at the room. */
  get active(): boolean {
    return this.#active
  }

  set active(active: boolean) {
    if (active === this.#active) return
    this.#active = active
    if (!active) return
    this.#network.dialer?.update()
    this.#searchAfter(0)
  }

  get priority(): Priority {
    if (this.#hurried) return 'waiting'
    return this.#active ? 'active' : 'idle'
  }

  /** True during the first search, and while a connection is being made. */
  get connecting(): boolean {
    const { swarm, dialer, paused, hasDht } = this.#network
    if (paused) return false
    if (swarm.connecting > (dialer?.pending ?? 0)) return true
    return hasDht && (this.#first || dialer?.isDialling(this.id) === true)
  }

  /** Null while there is a peer, while the search may yet find one, and when none is missing. */
  get problem(): NetworkProblem | null {
    const { dialer, isOffline, hasDht } = this.#network
    if (this.connections().length > 0) return null
    if (isOffline) return 'offline'
    // A join has no space yet that could say which connections are its own.
    if (!this.#options.announce && dialer?.isConnected(this.id)) return null
    if (!this.#options.lonely()) return null
    if (dialer?.hasUnreachable(this.id)) return 'unreachable'
    if (hasDht && (this.#first || dialer?.isExpecting(this.id))) return null
    return 'no-peers'
  }

  connections(): Connection[] {
    return this.#options.connections()
  }

  changed(): void {
    this.#options.changed()
  }

  /** Searches once more, as after a peer has left. The dialer goes after that peer itself. */
  restart(): void {
    this.#network.dialer?.update()
    this.#pauses = []
    this.#searchAfter(this.#hurried ? 0 : AFTER_LOSS)
    this.changed()
  }

  /** Starts the searches of a lonely topic from the beginning. */
  searchSoon(): void {
    this.#pauses = [...PAUSES]
    this.#searchLater()
  }

  /** Announces and searches at once, trusting nothing that was known of the DHT. */
  announceAgain(): void {
    resetSearch(this.#discovery)
    this.#pauses = [...PAUSES]
    this.#renewal = FIRST_RENEWAL
    this.#mustAnnounce = true
    this.#job.request()
  }

  /** Keeps searching often for as long as it is lonely, since someone is waiting. */
  hurry(): void {
    this.#hurried = true
    this.#network.dialer?.update()
    if (!this.#first) this.searchSoon()
  }

  /** Resolves once the search under way is over, and this device can be found. */
  async flushed(): Promise<void> {
    await this.#discovery.flushed()
  }

  /** The DHT is told in the background: a dead network must not hold up closing. */
  leave(): void {
    if (this.#closed) return
    this.#closed = true
    clearTimeout(this.#searchTimer)
    clearTimeout(this.#renewalTimer)
    void this.#job.stop()
    for (const undo of this.#undo) undo()
    // An announcement that could not be taken back expires.
    this.#discovery.destroy().catch(noop)
  }

  async #search(): Promise<void> {
    const { paused, hasDht } = this.#network
    const started = Date.now()
    if (this.#first) {
      this.#mustAnnounce = (await this.#discovery.flushed()) === false || this.#mustAnnounce
      this.#first = false
      this.changed()
      if (this.#mustAnnounce) this.#job.request()
    } else {
      if (!this.#options.lonely()) this.#hurried = false
      // The network starts the searches again when it resumes, and when the DHT is back.
      if (paused || !hasDht || !(this.#mustAnnounce || this.#options.lonely())) return
      const wasDue = this.#mustAnnounce
      this.#mustAnnounce = false
      if ((await this.#discovery.refresh()) === false) {
        this.#mustAnnounce ||= wasDue
        throw new Error('No DHT node answered')
      }
    }
    this.#renewLater()
    this.#searchLater(Math.abs(Date.now() - started))
  }

  #searchLater(elapsed = 0): void {
    const pause = this.#pauses.shift() ?? Infinity
    const wait = this.#hurried ? Math.min(pause, Math.max(0, HURRIED_PAUSE - elapsed)) : pause
    if (wait < Infinity) this.#searchAfter(wait)
  }

  #searchAfter(ms: number): void {
    if (this.#closed) return
    clearTimeout(this.#searchTimer)
    this.#searchTimer = setTimeout(() => this.#job.request(), ms * (1 + Math.random() / 2))
  }

  #renewLater(): void {
    if (this.#closed) return
    clearTimeout(this.#renewalTimer)
    this.#renewalTimer = setTimeout(() => {
      this.#renewal = RENEWAL
      this.#mustAnnounce = true
      this.#job.request()
    }, this.#renewal)
  }
}
