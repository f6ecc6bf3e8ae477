// Checks an archive as a newcomer does, trusting its closer for the order alone.
import { toId } from '../../../base/bytes.js'
import type { Constants } from '../../../membership/entry.js'
import { indexersOf } from '../../../membership/indexers.js'
import { NO_DIGEST, type LogBlock } from '../../log/blocks.js'
import { acceptInOrder, type SignatureCache } from './accept.js'
import type { Terms } from './closing.js'
import { FirstVoters } from './first-voters.js'
import { Frontier } from './frontier.js'
import type { Control, Stamper } from './stamper.js'
import type { Write } from './write.js'

/** The history at the end of a volume, as far as the next one needs it. */
export interface VolumeEnd {
  frontier: Frontier
  controls: readonly Control[]
  batches: number
  digest: Uint8Array
  /** The voters of the next volume. */
  voters: readonly string[]
  /** The writers that have written nothing since the last takeover. They are not chosen as voters. */
  idle: ReadonlySet<string>
}

export interface Examined {
  end: VolumeEnd
  /** The voters of this volume. */
  voters: readonly string[]
  /** For each write of each page: its batch, or null if it is none. */
  pages: (LogBlock | null)[][]
  /** Of volume 0: the writers that have backed other voters too. */
  backers?: ReadonlySet<string>
  /** Of a snapshot: the names of the control writes that it keeps, those with no effect too. */
  kept?: ReadonlySet<string>
}

export const noHistory = (): VolumeEnd => ({
  frontier: new Frontier(),
  controls: [],
  batches: 0,
  digest: NO_DIGEST,
  voters: [],
  idle: new Set()
})

/** The end that follows if the writer `author` has closed the volume by a takeover. */
export function takenOver(end: VolumeEnd, author: string): VolumeEnd {
  const idle = new Set(end.frontier.ends.flatMap(({ id }) => (id === author ? [] : id)))
  return { ...end, voters: [author], idle }
}

/** Those of `start.idle` that have written nothing up to `frontier` either. */
export function idleUpTo(start: VolumeEnd, frontier: Frontier): Set<string> {
  return new Set(
    [...start.idle].filter((id) => frontier.lengthOf(id) === start.frontier.lengthOf(id))
  )
}

/** Whether a closing's terms say of its end what is so. */
export function matches({ heads, batches }: Terms, end: VolumeEnd): boolean {
  const own = end.frontier.heads
  const names = new Set(heads.map(({ key, length }) => `${toId(key)} ${length}`))
  return (
    batches === end.batches &&
    heads.length === own.length &&
    own.every(({ id, length }) => names.has(`${id} ${length}`))
  )
}

/** Null unless every write is accepted in this order. `start` is left as it is, and `stamper` is not. */
export function examine(
  space: Constants,
  start: VolumeEnd,
  pages: readonly Write[][],
  stamper: Stamper,
  signatures: SignatureCache,
  isTakeover = false
): Examined | null {
  const frontier = start.frontier.copy()
  if (pages.length === 0 || pages.some((page) => page.length === 0)) return null
  const writes = pages.flat()
  if (!acceptInOrder(frontier, writes, signatures)) return null
  const first = start.voters.length === 0 ? new FirstVoters(toId(space.key)) : null
  // Volume 0 has envelopes only if it was closed and is live again, and then it takes a takeover.
  if (first && !isTakeover && writes.some(({ origin }) => origin.type === 'envelope')) return null

  const controls = [...start.controls]
  let { batches } = start
  stamper.resume(start.controls, start.digest)
  const stamp = (write: Write): LogBlock | null => {
    const stamped = stamper.stamp(write)
    const isControl = stamped !== null && 'entry' in stamped
    first?.add(write, isControl ? indexersOf(stamper.ledger) : null)
    if (isControl) controls.push(stamped)
    else if (stamped) batches++
    return isControl ? null : stamped
  }
  const blocks = pages.map((page) => page.map(stamp))
  const idle = idleUpTo(start, frontier)
  const voters = indexersOf(stamper.ledger, idle)
  const end = { frontier, controls, batches, digest: stamper.digest, voters, idle }
  return { end, voters: first?.voters ?? start.voters, pages: blocks, backers: first?.backers }
}
