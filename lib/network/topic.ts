import type { Connection, Discovery, Swarm } from '../adapters/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'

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
  /** The longest wait between two searches, in milliseconds. */
  patience: number
}

const FIRST_WAIT = 250
const HURRIED = 2000

/**
 * One space's presence in the DHT. Hyperswarm looks again only every ten minutes, and two peers
 * that join in the same moment miss each other, so a lonely topic searches again, ever more slowly.
 */
export class Topic {
  /** Set while the user is looking at the room. */
  active = false
  /** Null while there is a peer, and while the search may yet find one. */
  readonly problem: NetworkProblem | null = null
  readonly #network: { swarm: Swarm; paused: boolean }
  readonly #options: TopicOptions
  readonly #discovery: Discovery
  readonly #left: () => void
  readonly #job = new Job(() => this.#search(), noop)
  #timer: ReturnType<typeof setTimeout> | undefined
  #wait = FIRST_WAIT
  #first = true
  #closed = false
  #hurried = false

  constructor(
    network: { swarm: Swarm; paused: boolean },
    key: Uint8Array,
    options: TopicOptions,
    left: () => void
  ) {
    this.#network = network
    this.#options = options
    this.#left = left
    this.#discovery = network.swarm.join(key, { server: options.announce, client: true })
    this.#job.request()
  }

  /** True during the first search, and while a connection is being made. */
  get connecting(): boolean {
    return !this.#network.paused && (this.#first || this.#network.swarm.connecting > 0)
  }

  changed(): void {
    this.#options.changed()
  }

  /** Searches often again, as after a lost connection. */
  restart(): void {
    this.#wait = FIRST_WAIT
    this.#later()
    this.changed()
  }

  /** Keeps searching often for as long as it is lonely, since someone is waiting. */
  hurry(): void {
    this.#hurried = true
    this.restart()
  }

  /** Resolves once the first search is over, and this device can be found. */
  async flushed(): Promise<void> {
    await this.#discovery.flushed()
  }

  /** The DHT is told in the background: a dead network must not hold up closing. */
  leave(): void {
    this.#closed = true
    clearTimeout(this.#timer)
    void this.#job.stop()
    this.#left()
    this.#discovery.destroy().catch(noop)
  }

  async #search(): Promise<void> {
    if (this.#first) await this.#discovery.flushed()
    else if (this.#options.lonely() && !this.#network.paused) await this.#discovery.refresh()
    else return void (this.#hurried = false)
    this.#first = false
    this.#later()
    this.changed()
  }

  #later(): void {
    if (this.#closed) return
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => this.#job.request(), this.#wait * (1 + Math.random() / 2))
    this.#wait = Math.min(2 * this.#wait, this.#hurried ? HURRIED : this.#options.patience)
  }
}
