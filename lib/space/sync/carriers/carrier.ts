import type { Core } from '../../../adapters/corestore.js'
import { toBinary } from '../../../base/bytes.js'
import { hash } from '../../../base/crypto.js'
import type { Head } from '../../log/history.js'
import { encodePage } from '../../volumes/rules/page.js'
import type { Write } from '../../volumes/rules/write.js'

/**
 * A core that a mirror lists. It is `unknown` until its first and last blocks are here, and then
 * `live` if it has the last closing, or writes that this device lacks. Any other is erased.
 */
export interface Carrier {
  core: Core
  state: 'unknown' | 'live'
  /** The length at which a mirror last listed it. */
  listed: number
  /** How many of its blocks `covers` stands for. */
  covered: number
  /** From its blocks so far: the closing that it follows, whose id is zeros in volume 0. */
  parent: { id: Uint8Array; heads: Head[] } | null
  covers: Head[] | null
  /** How many blocks have been read, and the fingerprints of the writes in them. */
  read: number
  writes: Set<string>
  ranges: Map<number, { destroy(): void }>
  progressed: number
}

export function carrierOf(core: Core): Carrier {
  return {
    core,
    state: 'unknown',
    listed: 0,
    covered: 0,
    parent: null,
    covers: null,
    read: 0,
    writes: new Set(),
    ranges: new Map(),
    progressed: Date.now()
  }
}

/** How many blocks this device or a peer has, from the start. */
export const availableOf = (core: Core): number =>
  core.opened
    ? Math.max(core.contiguousLength, ...core.peers.map((peer) => peer.remoteContiguousLength))
    : 0

const fingerprints = new WeakMap<Write, string>()

/** Tells a write from a forgery in its place, which must not count as being on a mirror. */
export function fingerprintOf(write: Write): string {
  // Each peer has its own proof of a block, and a page is refused unless that holds.
  const bytes = (): Uint8Array =>
    write.origin.type === 'block' ? write.payload : encodePage([write])
  const print =
    fingerprints.get(write) ?? `${write.id} ${write.length} ${toBinary(hash('payload', bytes()))}`
  fingerprints.set(write, print)
  return print
}
