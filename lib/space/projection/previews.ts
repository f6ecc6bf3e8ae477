// A preview is a peer's batch that is on its way through the log. The rows show it meanwhile, below
// this device's own pending writes. It is never stored.
import { toId } from '../../base/bytes.js'
import { decode, encode, uint } from '../../base/encoding.js'
import type { Layer, Source } from '../../store/layer.js'
import type { Author } from '../../store/operation.js'
import { KEY, type Position } from './layout.js'
import type { PendingBatch } from './pending-batch.js'

/** A start of the log. */
export type Basis = Pick<Position, 'length' | 'digest'>

export interface Preview extends PendingBatch {
  author: Author
  /** The node that it is to become. */
  writer: Uint8Array
  length: number
  /** How much of the log its author's rows reflected. */
  basis: Basis
}

/** The last operation of its origin that the log has had. Null if the log has passed its node. */
export async function loggedBefore(source: Source, preview: Preview): Promise<number | null> {
  const keys = [KEY.highest(preview.tag), KEY.seen(toId(preview.writer))]
  const known = keys.map((key) => source.peek(key))
  const values = known.includes(undefined) ? await source.getMany(keys) : known
  const [highest, seen] = values.map((value) => (value ? decode(uint, value) : 0))
  return highest < preview.seq && seen < preview.length ? highest : null
}

/** Those that the log, as `source` has it, has yet to decide. */
export async function undecided(source: Source, previews: Preview[]): Promise<Preview[]> {
  const left: Preview[] = []
  for (const preview of previews) {
    if ((await loggedBefore(source, preview)) !== null) left.push(preview)
  }
  return left
}

/** A transaction that reads its rows has seen its node. */
export function markSeen(overlay: Layer, { writer, length }: Preview): void {
  overlay.set(KEY.seen(toId(writer)), encode(uint, length), null)
}
