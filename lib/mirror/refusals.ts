import type { Core, Peer } from '../adapters/corestore.js'
import type { Connection } from '../adapters/transport/hyperswarm.js'
import { bytesInFlight } from '../adapters/transport/udx.js'

/** A mirror that knows of blocks, and asks for none of them for this long, has no room for them. */
const SILENCE = 5000
/** More unacknowledged bytes than this may be blocks that are still on their way. */
const BULK = 1200

interface Gap {
  /** The mirror lacked blocks in this range when the gap was first seen. */
  start: number
  end: number
  since: number
  refused: boolean
}

/**
 * Tells which cores a mirror declines to fetch. The protocol has no message for that: a full
 * mirror learns a core's length, and then asks for nothing.
 */
export class Refusals {
  readonly #gaps = new WeakMap<Peer, Gap>()
  readonly #watched = new WeakSet<Core>()

  /** As of the last `update`. */
  has(connection: Connection | null, core: Core): boolean {
    const peer = core.peers.find(({ stream }) => stream === connection)
    const gap = peer && this.#gaps.get(peer)
    return gap?.refused === true && gap.start === peer?.remoteContiguousLength
  }

  update(connection: Connection, core: Core): void {
    const peer = core.peers.find(({ stream }) => stream === connection)
    if (!peer?.remoteSynced) return
    const start = peer.remoteContiguousLength
    const end = Math.min(
      (peer as Peer & { remoteLength: number }).remoteLength,
      core.contiguousLength
    )
    const gap = this.#gaps.get(peer)
    if (start >= end) {
      this.#gaps.delete(peer)
    } else if (gap?.start !== start) {
      this.#gaps.set(peer, { start, end, since: Date.now(), refused: false })
      this.#watch(core)
    } else {
      const inFlight = bytesInFlight(connection)
      if (inFlight > BULK) gap.since = Date.now()
      if (inFlight === 0 && Date.now() - gap.since > SILENCE) gap.refused = true
    }
  }

  /** A mirror goes on fetching the new blocks of a log that it evicted, so those do not count. */
  #watch(core: Core): void {
    if (this.#watched.has(core)) return
    this.#watched.add(core)
    core.on('upload', (index: number, _bytes: number, peer: Peer) => {
      if (index < (this.#gaps.get(peer)?.end ?? 0)) this.#gaps.delete(peer)
    })
  }
}
