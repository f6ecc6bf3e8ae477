// What a reader of the log has had. A place in the log would not do, since a merge puts entries before
// it. So this has each writer's length, and a few places only to save reading from the start.
import { fromId, isZ32, toBinary, toId } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'

export const lengths = e.list(e.struct({ name: e.binary, length: e.uint }))

const cursor = e.struct({
  version: e.oneOf(['1']),
  /** By the start of its key: each writer's last entry that was read. */
  writers: lengths,
  /** Entries before those that could not be opened then. */
  gaps: lengths,
  /** By origin: the last operation that was read while it was in the outbox. */
  origins: lengths,
  /** Lengths of the log, longest first, up to which all was read, and the start of the digest there. */
  places: lengths
})

export type Lengths = e.Of<typeof lengths>
export type NewsCursor = Omit<e.Of<typeof cursor>, 'version'>

/** Bytes of a key or a digest that are kept. */
const SHORT = 8

export const short = (bytes: Uint8Array): string => toBinary(bytes.subarray(0, SHORT))

export const toMap = (lengths: Lengths): Map<string, number> =>
  new Map(lengths.map(({ name, length }) => [name, length]))

export const toLengths = (map: Map<string, number>): Lengths =>
  Array.from(map, ([name, length]) => ({ name, length }))

export const NOTHING_READ: NewsCursor = { writers: [], gaps: [], origins: [], places: [] }

export const formatCursor = (value: NewsCursor): string =>
  toId(e.encode(cursor, { version: '1', ...value }))

export function parseCursor(text: unknown): NewsCursor {
  if (text === undefined || text === null) return NOTHING_READ
  const parsed = isZ32(text) && e.tryDecode(cursor, fromId(text))
  if (parsed) return parsed
  throw CeroError.INVALID_ARGUMENT('cursor must be one that log.news() gave', { field: 'cursor' })
}
