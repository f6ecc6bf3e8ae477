import type { Connection, Swarm } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { surplus, type Demand } from './budget.js'
import { isAhead } from './is-ahead.js'

/** How long a new connection has to join a space or to catch up, in milliseconds. */
const GRACE = 10_000
const INTERVAL = 2000
/** A connection that carried this many bytes since the last look is in the middle of a transfer. */
const BUSY = 16 * 1024

const bytesOf = (connection: Connection): number =>
  connection.rawBytesRead + connection.rawBytesWritten

/**
 * Brings a swarm back to its limit of connections. No caller is refused, since any may be a join:
 * the connections that the spaces need least are closed afterwards.
 */
export class ConnectionPruner {
  readonly #swarm: Swarm
  readonly #demands: Iterable<Demand>
  readonly #isJoining: (connection: Connection) => boolean
  readonly #open = new Map<Connection, { since: number; bytes: number }>()
  // Pruning only counts and closes, so it has no failure to report.
  readonly #job = new Job(async () => this.#prune(), noop)

  constructor(
    swarm: Swarm,
    demands: Iterable<Demand>,
    isJoining: (connection: Connection) => boolean
  ) {
    this.#swarm = swarm
    this.#demands = demands
    this.#isJoining = isJoining
  }

  watch(connection: Connection): void {
    this.#open.set(connection, { since: Date.now(), bytes: 0 })
    connection.on('close', () => this.#open.delete(connection))
    if (this.#open.size > this.#swarm.maxPeers) this.#job.request(INTERVAL)
  }

  close(): void {
    void this.#job.stop()
  }

  #prune(): void {
    const excess = this.#open.size - this.#swarm.maxPeers
    if (excess <= 0) return
    const quiet: Connection[] = []
    const busy: Connection[] = []
    // The newest go first. If the oldest did, each would call again and push out the next.
    for (const [connection, seen] of [...this.#open].toReversed()) {
      const carried = bytesOf(connection) - seen.bytes
      seen.bytes += carried
      if (isAhead(seen.since + GRACE, GRACE) || this.#isJoining(connection)) continue
      if (carried < BUSY) quiet.push(connection)
      else busy.push(connection)
    }
    // Those within their grace are not counted yet, so that a short visit costs nobody a place.
    const count = excess - (this.#open.size - quiet.length - busy.length)
    for (const connection of surplus([...quiet, ...busy], this.#demands, count)) {
      connection.destroy()
    }
    this.#job.request(INTERVAL)
  }
}
