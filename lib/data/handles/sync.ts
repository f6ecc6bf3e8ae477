import { closedError } from '../../async/resource.js'
import type { Subscription } from '../../async/subscription.js'
import { Deadline, Condition, race, type Signal, type WaitOptions } from '../../async/wait.js'
import { checkOptions, invalid } from '../../base/args.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import type { Space, SyncPeer, SyncProblem, SyncState, SyncStatus } from '../../space/index.js'
import type { Scope } from '../scope.js'

const STATES: SyncState[] = ['disconnected', 'connecting', 'receiving', 'sending', 'synchronized']

interface SyncSource {
  /** Null before `ready()` and after `close()`. */
  space(): Space | null
  /** Other spaces that `flushed` should wait for. */
  others?(): Promise<Space[]>
}

/** How this device stands with its peers. */
export class Sync {
  readonly #scope: Scope<Space>
  readonly #source: SyncSource

  /** @internal */
  constructor(scope: Scope<Space>, source: SyncSource) {
    this.#scope = scope
    this.#source = source
  }

  /** The `state` of `status()`. */
  get state(): SyncState {
    return this.status().state
  }

  /** How things stand now, and why if nothing moves. */
  status(): SyncStatus {
    const space = this.#source.space()
    if (space?.opened && !space.life.aborted) return space.status()
    return {
      state: 'disconnected',
      peers: 0,
      pending: 0,
      behind: false,
      progress: { done: 0, total: 0 },
      problem: null
    }
  }

  /** The devices and mirrors that are connected now. */
  async peers(): Promise<SyncPeer[]> {
    const spaces = [await this.#scope.open(), ...((await this.#source.others?.()) ?? [])]
    return peersOf(spaces)
  }

  /** The status, and again after each change. */
  subscribe(): Subscription<SyncStatus> {
    return this.#scope.hub.live(['sync'], async () => (await this.#scope.open()).status())
  }

  /** Resolves once the state is `state`. A TIMEOUT has the `problem` in its details. */
  async waitFor(state: SyncState, options?: WaitOptions): Promise<void> {
    warnOfUnknown('sync.waitFor()', options, OPTIONS.wait)
    if (!STATES.includes(state)) throw invalid('state', `one of ${STATES.join(', ')}`)
    const deadline = new Deadline(`Waiting for the state ${state}`, checkOptions(options))
    const changes = new Condition()
    let reached = false
    deadline.explain = () => ({ problem: this.status().problem })
    const look = (): void => {
      deadline.details.state = this.state
      reached ||= deadline.details.state === state
      changes.fire()
    }
    await deadline.run(async (signal) => {
      await race(this.#scope.open(), signal)
      const unwatch = this.#scope.hub.watch(['sync'], look, () => deadline.abort(closedError()))
      look()
      await changes.until(() => reached, signal).finally(unwatch)
    })
  }

  /**
   * Resolves once another device or a mirror holds all that this device has written so far.
   *
   * @example
   * await room.sync.flushed({ timeout: 10_000 })
   * await cero.close()
   */
  async flushed(options?: WaitOptions): Promise<void> {
    warnOfUnknown('sync.flushed()', options, OPTIONS.wait)
    const wait = async (signal: Signal): Promise<void> => {
      const spaces = [await this.#scope.open(), ...((await this.#source.others?.()) ?? [])]
      const waiting = new Set(spaces)
      deadline.explain = () => ({ problem: problemOf(waiting) })
      await Promise.all(
        spaces.map((space) => space.flushed(signal).then(() => waiting.delete(space)))
      )
    }
    const deadline = new Deadline(
      'Waiting for another device to hold the data',
      checkOptions(options)
    )
    await deadline.run((signal) => race(wait(signal), signal))
  }
}

function problemOf(spaces: Iterable<Space>): SyncProblem | null {
  return Array.from(spaces, (space) => space.status().problem).find(Boolean) ?? null
}

/** A connection serves many spaces, and counts once. A space that knows its device comes first. */
function peersOf(spaces: Space[]): SyncPeer[] {
  const peers = new Map<object, SyncPeer>()
  for (const space of spaces) {
    for (const [connection, peer] of space.peers()) {
      if (!peers.get(connection)?.deviceId) peers.set(connection, peer)
    }
  }
  return [...peers.values()]
}
