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
  /** The frontier at the end of the last closed volume. */
  end: 'e',
  /** Followed by a writer and its length: a page with one write of the live volume. */
  live: 'l',
  /** The closing that this device has made or voted for, and that is not final yet. */
  ballot: 'b'
}

export const closedKey = (volume: number): string => VOLUME_KEY.closed + ordinal(volume)
export const liveKey = ({ key, length }: Head): string =>
  VOLUME_KEY.live + toBinary(key) + ordinal(length)

export const closedVolume = e.struct({
  closing,
  /** Its own voters, and those of the next volume. */
  voters: e.list(e.text),
  nextVoters: e.list(e.text),
  controls: e.list(controlBlock),
  /** Of the batches, at its end. */
  digest: e.short,
  stamps: e.list(
    e.struct({ member: e.key, device: e.key, role: e.optional(role), cutoff: e.uint })
  ),
  /** For each page: the batches and their digest before it, and each write's stamp from 1, or 0. */
  pages: e.list(e.struct({ start: e.uint, digest: e.short, stamps: e.list(e.uint) }))
})

const head = { key: e.key, length: e.uint }

export const volumeEnd = e.struct({
  writers: e.list(e.struct({ ...head, prev: e.key, prevControl: e.key, isHead: e.bool })),
  /** Autobase's heads when this device left it, for peers on the first release. */
  firstHeads: e.list(e.struct(head))
})

export type ClosedVolume = e.Of<typeof closedVolume>
