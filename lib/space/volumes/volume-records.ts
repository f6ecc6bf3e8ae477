// What a device stores of its volumes, beside the archives. Append only.
import { toBinary } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import { role } from '../../membership/steps.js'
import { ordinal } from '../../store/keyspace.js'
import { controlBlock } from '../log/blocks.js'
import type { Head } from '../log/history.js'
import { closing } from './rules/closing.js'

export const VOLUME_KEY = {
  /** Followed by the volume's number. */
  closed: 'c',
  /** Set once this device has left Autobase. */
  left: 'e',
  /** Followed by a writer and its length: a page with one write of the live volume. */
  live: 'l',
  /** Followed by its parent's id: a closing that this device has proposed or voted for. */
  ballot: 'b',
  /** Set once this device has proposed volume 0 as one of three voters. */
  asked: 'a',
  /** The closing of volume 0 that was last given up. It shows peers on Autobase why this device is not. */
  givenUp: 'g',
  /** Set from the adoption of a snapshot until what it replaces has been erased. */
  erasing: 'x'
}

export const closedKey = (volume: number): string => VOLUME_KEY.closed + ordinal(volume)
export const liveKey = ({ key, length }: Head): string =>
  VOLUME_KEY.live + toBinary(key) + ordinal(length)

const head = { key: e.key, length: e.uint }

/** That of a snapshot has all controls and writers, and no pages. */
export const closedVolume = e.struct({
  closing,
  /** Its own voters, and those of the next volume. */
  voters: e.list(e.text),
  nextVoters: e.list(e.text),
  /** Those of `writers` that count as idle. After a takeover that follows from the closing. */
  idle: e.list(e.text),
  /** The last write of each writer that it holds any of. */
  writers: e.list(e.struct({ ...head, prev: e.key, prevControl: e.key })),
  controls: e.list(e.struct({ block: controlBlock, volume: e.key })),
  /** Of the batches, at its end. */
  digest: e.short,
  stamps: e.list(
    e.struct({ member: e.key, device: e.key, role: e.optional(role), cutoff: e.uint })
  ),
  /** For each page: the batches and their digest before it, and each write's stamp from 1, or 0. */
  pages: e.list(e.struct({ start: e.uint, digest: e.short, stamps: e.list(e.uint) }))
})

/** Where Autobase stood when this device left it. Peers on the first release are told the first three. */
export const firstEnd = e.struct({
  heads: e.list(e.struct(head)),
  controlLength: e.uint,
  logLength: e.uint,
  /** The voters that it may have backed, as `backedOf` gives them. */
  backed: e.list(e.text)
})

export type ClosedVolume = e.Of<typeof closedVolume>
export type FirstEnd = e.Of<typeof firstEnd>
