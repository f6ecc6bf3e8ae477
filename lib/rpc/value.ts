import c from 'compact-encoding'
import { copy, isBytes } from '../base/bytes.js'
import { CeroError, type ErrorCode, type ErrorDetails } from '../base/errors.js'
import { isPlainObject } from '../base/json.js'
import { checkLimit } from '../base/limits.js'

// Arguments and results cross as JSON, followed by their bytes. Whatever JSON would change becomes
// an array that starts with a tag, because the API tells `undefined` from null, takes `Infinity`,
// and must refuse a bad value in the same words on both sides.
const LIST = 0
const UNDEFINED = 1
const NUMBER = 2
const BIGINT = 3
const DATE = 4
const BYTES = 5
const ERROR = 6

/** Levels that a message adds around a value of the greatest depth allowed. */
const ENVELOPE = 8

const buffers = c.array(c.buffer)

export function encodeValue(value: unknown): Uint8Array {
  const parts: Uint8Array[] = []
  const text = JSON.stringify(pack(value, parts, -ENVELOPE))
  const state = c.state()
  c.string.preencode(state, text)
  buffers.preencode(state, parts)
  state.buffer = new Uint8Array(state.end)
  c.string.encode(state, text)
  buffers.encode(state, parts)
  return state.buffer
}

export function decodeValue(bytes: Uint8Array): unknown {
  const state = c.state(0, bytes.byteLength, bytes)
  const packed: unknown = JSON.parse(c.string.decode(state))
  return unpack(packed, buffers.decode(state))
}

function pack(value: unknown, parts: Uint8Array[], depth: number): unknown {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
  if (value === undefined) return [UNDEFINED]
  if (typeof value === 'number') return Number.isFinite(value) ? value : [NUMBER, String(value)]
  if (typeof value === 'bigint') return [BIGINT, String(value)]
  if (isBytes(value)) return [BYTES, parts.push(value) - 1]
  if (value instanceof Date) return [DATE, String(value.getTime())]

  checkLimit('depth', depth, 'The nesting of a value')
  const inner = (item: unknown): unknown => pack(item, parts, depth + 1)
  if (Array.isArray(value)) return [LIST, Array.from(value, inner)]
  if (isPlainObject(value)) return mapValues(value, inner)
  if (CeroError.isCeroError(value)) return [ERROR, value.code, value.message, inner(value.details)]
  throw CeroError.INVALID_ARGUMENT('Only plain data, dates and bytes can cross to the other side')
}

function unpack(packed: unknown, parts: (Uint8Array | null)[]): unknown {
  const inner = (item: unknown): unknown => unpack(item, parts)
  if (!Array.isArray(packed)) return isPlainObject(packed) ? mapValues(packed, inner) : packed
  const [tag, first, message, details] = packed
  switch (tag) {
    case LIST:
      return first.map(inner)
    case UNDEFINED:
      return undefined
    case NUMBER:
      return Number(first)
    case BIGINT:
      return BigInt(first)
    case DATE:
      return new Date(Number(first))
    case BYTES:
      return copy(parts[first] ?? new Uint8Array())
    case ERROR:
      return new CeroError(first as ErrorCode, message, inner(details) as ErrorDetails)
  }
  throw CeroError.INVALID_ARGUMENT('A message holds a value of an unknown kind')
}

/** `fromEntries` defines each property, so a key named `__proto__` stays a key. */
function mapValues(object: object, map: (item: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([key, item]) => [key, map(item)]))
}
