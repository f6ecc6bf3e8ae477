// The value under a row's key:
//
//   flags | creator, if flag 1 | length of the birth and the birth, if flag 2 | row
//
// A birth is the id of the operation that made the row. Kept here, it saves a key of history.
import { allocUnsafe, toBinary } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'

export interface Stored {
  /** The id of the member who made the row, kept where the write rule is `author`. */
  creator: string | null
  bytes: Uint8Array
}

const CREATOR = 1
const BIRTH = 2
const ID_LENGTH = 52

export function pack(creator: string | null, birth: string | null, row: Uint8Array): Uint8Array {
  const start = 1 + (creator ? ID_LENGTH : 0) + (birth ? 1 + birth.length : 0)
  const value = allocUnsafe(start + row.length)
  value[0] = (creator ? CREATOR : 0) | (birth ? BIRTH : 0)
  if (creator) writeAscii(value, 1, creator)
  if (birth) {
    value[afterCreator(value)] = birth.length
    writeAscii(value, start - birth.length, birth)
  }
  value.set(row, start)
  return value
}

export function unpack(value: Uint8Array): Stored {
  if (!(value[0] <= (CREATOR | BIRTH))) throw CeroError.CORRUPT('A stored row is damaged')
  const at = afterCreator(value)
  return {
    creator: value[0] & CREATOR ? toBinary(value.subarray(1, at)) : null,
    bytes: value.subarray(hasBirth(value) ? at + 1 + value[at] : at)
  }
}

export const hasBirth = (value: Uint8Array | null): value is Uint8Array =>
  value !== null && (value[0] & BIRTH) !== 0

export function birthOf(value: Uint8Array | null): string | null {
  if (!hasBirth(value)) return null
  const at = afterCreator(value)
  return toBinary(value.subarray(at + 1, at + 1 + value[at]))
}

const afterCreator = (value: Uint8Array): number => (value[0] & CREATOR ? 1 + ID_LENGTH : 1)

function writeAscii(into: Uint8Array, at: number, text: string): void {
  for (let i = 0; i < text.length; i++) into[at + i] = text.charCodeAt(i)
}
