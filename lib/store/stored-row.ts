// The value under a row's key:
//
//   flags | creator, if flag 1 | birth, if flag 2 | position, if flag 4 | revision, if flag 8 | row
//
// The three in the middle each start with their length. A birth is the id of the operation that
// made the row. Kept here, it saves a key of history.
import { allocUnsafe, fromBinary, toBinary } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { CeroError } from '../base/errors.js'

export interface Stored {
  /** The id of the member who made the row, kept where the write rule is `author`. */
  creator: string | null
  bytes: Uint8Array
}

/** What is kept beside a row. */
export interface RowNotes {
  creator?: string | null
  birth?: string | null
  /** Its place in an ordered collection. */
  position?: string | null
  /** Stands for the operations that have written it. Left out while that is only its birth. */
  revision?: string | null
}

const CREATOR = 1
const BIRTH = 2
const POSITION = 4
const REVISION = 8
/** Past the last flag, and so the place of the row. */
const ROW = 16
const ID_LENGTH = 52

export function pack(
  { creator, birth, position, revision }: RowNotes,
  row: Uint8Array
): Uint8Array {
  const sized = (note?: string | null): string =>
    note ? String.fromCharCode(note.length) + note : ''
  const notes = (creator ?? '') + sized(birth) + sized(position) + sized(revision)
  const value = allocUnsafe(1 + notes.length + row.length)
  value[0] =
    (creator ? CREATOR : 0) |
    (birth ? BIRTH : 0) |
    (position ? POSITION : 0) |
    (revision ? REVISION : 0)
  for (let i = 0; i < notes.length; i++) value[1 + i] = notes.charCodeAt(i)
  value.set(row, 1 + notes.length)
  return value
}

export function unpack(value: Uint8Array): Stored {
  if (!(value[0] < ROW)) throw CeroError.CORRUPT('A stored row is damaged')
  return {
    creator: value[0] & CREATOR ? toBinary(value.subarray(1, 1 + ID_LENGTH)) : null,
    bytes: value.subarray(offsetOf(value, ROW))
  }
}

export function notesOf(value: Uint8Array): RowNotes {
  return {
    creator: unpack(value).creator,
    birth: birthOf(value),
    position: positionOf(value),
    revision: noteOf(value, REVISION)
  }
}

export const hasBirth = (value: Uint8Array | null): value is Uint8Array =>
  value !== null && (value[0] & BIRTH) !== 0

export const birthOf = (value: Uint8Array | null): string | null => value && noteOf(value, BIRTH)

export const positionOf = (value: Uint8Array): string | null => noteOf(value, POSITION)

/** The same on every peer that has applied the same operations to the row, whatever it made of them. */
export function revisionOf(value: Uint8Array): string {
  return noteOf(value, REVISION) ?? nextRevision('', birthOf(value) ?? '')
}

/** A migration may split an operation, and its parts count as that one. */
export function nextRevision(revision: string, id: string): string {
  const whole = id.split('.', 2).join('.')
  return toBinary(hash('row-revision', fromBinary(revision + whole)).subarray(0, 8))
}

function offsetOf(value: Uint8Array, flag: number): number {
  let at = value[0] & CREATOR ? 1 + ID_LENGTH : 1
  for (let earlier = BIRTH; earlier < flag; earlier *= 2)
    if (value[0] & earlier) at += 1 + value[at]
  return at
}

function noteOf(value: Uint8Array, flag: number): string | null {
  if (!(value[0] & flag)) return null
  const at = offsetOf(value, flag)
  return toBinary(value.subarray(at + 1, at + 1 + value[at]))
}
