import { beforeHandshake, connectionTo } from '../adapters/private/swarm-fields.js'
import type { Swarm } from '../adapters/transport/hyperswarm.js'
import { Job } from '../async/job.js'
import { noop } from '../async/wait.js'
import { toHex } from '../base/bytes.js'
import { isAhead } from './is-ahead.js'

/** How long a call has to become a connection, in milliseconds. */
const CONNECTING = 8000
/** Only this many callers are remembered, and reported, until the set is cleared. */
const CALLERS = 16
const CLEARED_AFTER = 3_600_000

/**
 * Notices peers whose calls arrive through the DHT and come to nothing. Only the caller learns why,
 * so the device that was online first would otherwise go on saying that it has no peers.
 */
export class MissedCalls {
  readonly #swarm: Swarm
  readonly #missed: (key: Uint8Array) => void
  readonly #calls = new Map<string, { key: Uint8Array; at: number }>()
  #reported = { keys: new Set<string>(), since: Date.now() }
  // The work only looks at connections, so it has no failure to report.
  readonly #job = new Job(async () => this.#report(), noop)

  constructor(swarm: Swarm, missed: (key: Uint8Array) => void) {
    this.#swarm = swarm
    this.#missed = missed
    beforeHandshake(swarm, async (key) => this.#called(key))
    swarm.on('connection', ({ remotePublicKey }: { remotePublicKey: Uint8Array }) => {
      this.#calls.delete(toHex(remotePublicKey))
    })
  }

  close(): void {
    void this.#job.stop()
  }

  #called(key: Uint8Array): void {
    if (Date.now() - this.#reported.since > CLEARED_AFTER) {
      this.#reported = { keys: new Set(), since: Date.now() }
    }
    const { keys } = this.#reported
    const id = toHex(key)
    if (keys.has(id) || this.#calls.has(id) || keys.size + this.#calls.size >= CALLERS) return
    this.#calls.set(id, { key, at: Date.now() })
    this.#job.request(CONNECTING)
  }

  #report(): void {
    for (const [id, { key, at }] of this.#calls) {
      const end = at + CONNECTING
      if (isAhead(end, CONNECTING)) return this.#job.request(Math.max(1, end - Date.now()))
      this.#calls.delete(id)
      if (connectionTo(this.#swarm, key)) continue
      this.#reported.keys.add(id)
      this.#missed(key)
    }
  }
}
