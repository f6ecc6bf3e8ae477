// A whole number is its magnitude, big-endian with no leading zero. A zero byte first negates it.
import { toHex } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import type { Value, Writer } from './byte-io.js'
import { magnitude, orderBigInt, orderFloat, orderInteger } from './key-order.js'
import { refuse } from './value-errors.js'

function writeInteger(out: Writer, n: number): void {
  if (n < 0) out.byte(0)
  let rest = Math.abs(n)
  let size = 0
  for (let reach = 1; reach <= rest; reach *= 256) size++
  out.reserve(size)
  for (let i = size - 1; i >= 0; i--, rest = Math.floor(rest / 256)) {
    out.bytes[out.end + i] = rest % 256
  }
  out.end += size
}

function isNegative(bytes: Uint8Array, start: number, end: number): boolean {
  if (start === end || bytes[start] !== 0) return false
  if (start + 1 === end || bytes[start + 1] === 0) refuse('is a malformed number')
  return true
}

function readInteger(bytes: Uint8Array, start: number, end: number): number {
  if (end - start > 8) refuse('is a malformed number')
  let n = 0
  for (let i = start; i < end; i++) n = n * 256 + bytes[i]
  return isNegative(bytes, start, end) ? -n : n
}

export function integer(min: number, max: number): Value {
  const reason = `must be a whole number from ${min} to ${max}`
  const check = (n: unknown): number =>
    typeof n === 'number' && Number.isInteger(n) && n >= min && n <= max ? n : refuse(reason)
  return {
    write: (out, value) => writeInteger(out, check(value)),
    read: (bytes, start, end) => check(readInteger(bytes, start, end)),
    // The bound of a query may lie outside the range.
    key: (n) =>
      typeof n === 'number' && (Number.isSafeInteger(n) || Math.abs(n) === Infinity)
        ? orderInteger(n)
        : refuse(reason)
  }
}

export function bigInteger(range?: [min: bigint, max: bigint]): Value {
  const reason = `must be a bigint${range ? ` from ${range[0]} to ${range[1]}` : ''}`
  const check = (n: unknown): bigint =>
    typeof n === 'bigint' && (!range || (n >= range[0] && n <= range[1])) ? n : refuse(reason)
  return {
    write(out, value) {
      const n = check(value)
      if (n < 0n) out.byte(0)
      out.append(magnitude(n))
    },
    read(bytes, start, end) {
      const n = BigInt(`0x0${toHex(bytes.subarray(start, end))}`)
      return check(isNegative(bytes, start, end) ? -n : n)
    },
    key: (n) => (typeof n === 'bigint' ? orderBigInt(n) : refuse(reason))
  }
}

const scratch = new Uint8Array(8)
const view = new DataView(scratch.buffer)

export function float(size: 4 | 8): Value {
  const check = (n: unknown): number => (typeof n === 'number' ? n : refuse('must be a number'))
  const used = scratch.subarray(0, size)
  return {
    write(out, value) {
      const n = check(value)
      if (size === 8) view.setFloat64(0, n)
      else if (Object.is(Math.fround(n), n)) view.setFloat32(0, n)
      else refuse('would lose precision as a float32: round it with Math.fround')
      out.append(used)
    },
    read(bytes, start, end) {
      if (end - start !== size) refuse('is a malformed number')
      for (let i = 0; i < size; i++) scratch[i] = bytes[start + i]
      return size === 8 ? view.getFloat64(0) : view.getFloat32(0)
    },
    key: (n) => orderFloat(check(n))
  }
}

/** A type that is stored as a whole number. Both functions refuse what does not belong. */
function numbered(toNumber: (value: unknown) => number, from: (n: number) => unknown): Value {
  return {
    write: (out, value) => writeInteger(out, toNumber(value)),
    read: (bytes, start, end) => from(readInteger(bytes, start, end)),
    key: (value) => orderInteger(toNumber(value))
  }
}

export const bool: Value = numbered(
  (value) => (typeof value === 'boolean' ? Number(value) : refuse('must be true or false')),
  (n) => (n === 0 || n === 1 ? n === 1 : refuse('must be true or false'))
)

function checkDate(value: unknown): Date {
  return value instanceof Date && !Number.isNaN(value.getTime())
    ? value
    : refuse('must be a valid Date')
}

export const date: Value = numbered(
  (value) => checkDate(value).getTime(),
  (n) => checkDate(new Date(n))
)

/** Stored, and sorted, by position. */
export function enumeration(values: readonly (string | number)[]): Value {
  const positions = new Map<unknown, number>(values.map((value, i) => [value, i]))
  const reason = `must be one of ${values.map((value) => JSON.stringify(value)).join(', ')}`
  return numbered(
    (value) => positions.get(value) ?? refuse(reason),
    (n) => {
      if (n < values.length) return values[n] ?? refuse(reason)
      throw CeroError.UPGRADE_REQUIRED('Its value comes from a later build of the app')
    }
  )
}
