import b4a from 'b4a'
import { copy, equals, fromUtf8, isBytes, toBinary } from '../../base/bytes.js'
import { fromJson, toJson } from '../../base/json.js'
import type { Value, Writer } from './byte-io.js'
import { orderBinary } from './key-order.js'
import { refuse } from './value-errors.js'

const NOT_ASCII = /[\u0080-\uffff]/
const LONE_SURROGATE = /\p{Surrogate}/u

/** Up to here a loop is faster than a call into the runtime. */
const SHORT = 128

const checkString = (value: unknown): string =>
  typeof value === 'string' ? value : refuse('must be a string')

function utf8(text: string): Uint8Array {
  if (LONE_SURROGATE.test(text)) refuse('holds half of a surrogate pair')
  return fromUtf8(text)
}

function writeText(out: Writer, text: string): void {
  if (text.length > SHORT) return out.append(utf8(text))
  out.reserve(text.length)
  const { bytes, end } = out
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code > 0x7f) return out.append(utf8(text))
    bytes[end + i] = code
  }
  out.end += text.length
}

function readText(bytes: Uint8Array, start: number, end: number): string {
  // A browser's decoder would drop a leading byte order mark.
  let from = start
  while (from + 3 <= end && isMark(bytes, from)) from += 3
  let text: string = b4a.toString(bytes, 'utf8', from, end)
  if (from > start) text = '\ufeff'.repeat((from - start) / 3) + text
  if (text.includes('\ufffd') && !equals(fromUtf8(text), bytes.subarray(start, end))) {
    refuse('is not UTF-8')
  }
  return text
}

function isMark(bytes: Uint8Array, i: number): boolean {
  return bytes[i] === 0xef && bytes[i + 1] === 0xbb && bytes[i + 2] === 0xbf
}

export const string: Value = {
  textual: true,
  write: (out, value) => writeText(out, checkString(value)),
  read: readText,
  key(value) {
    const text = checkString(value)
    return orderBinary(NOT_ASCII.test(text) ? toBinary(utf8(text)) : text)
  }
}

/** Text of a certain form. It is stored as it was written, so it comes back the same. */
function shaped(test: (text: string) => boolean, what: string): Value {
  const check = (value: unknown): string =>
    typeof value === 'string' && test(value) ? value : refuse(`must be ${what}`)
  return {
    ...string,
    write: (out, value) => writeText(out, check(value)),
    read: (bytes, start, end) => check(readText(bytes, start, end))
  }
}

const isIpv4 = (text: string): boolean =>
  /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?=\d)|$)){4}$/.test(text)

function isIpv6(text: string): boolean {
  if (text.length > 45) return false
  const tail = text.lastIndexOf(':') + 1
  const halves = (isIpv4(text.slice(tail)) ? `${text.slice(0, tail)}0:0` : text).split('::')
  const groups = halves.flatMap((half) => (half ? half.split(':') : []))
  const fits = halves.length === 1 ? groups.length === 8 : halves.length === 2 && groups.length < 8
  return fits && groups.every((group) => /^[\da-f]{1,4}$/i.test(group))
}

const isHex = (text: string): boolean => text.length % 2 === 0 && !/[^\da-f]/i.test(text)

export const ascii: Value = shaped((text) => !NOT_ASCII.test(text), 'ASCII text')
export const hex: Value = shaped(isHex, 'pairs of hexadecimal digits')
export const ipv4: Value = shaped(isIpv4, 'an IPv4 address')
export const ipv6: Value = shaped(isIpv6, 'an IPv6 address')
export const ip: Value = shaped((text) => isIpv4(text) || isIpv6(text), 'an IP address')

export function buffer(size?: number): Value {
  const reason = size === undefined ? 'must be a buffer' : `must be a buffer of ${size} bytes`
  const check = (value: unknown): Uint8Array =>
    isBytes(value) && (size === undefined || value.length === size) ? value : refuse(reason)
  return {
    write: (out, value) => out.append(check(value)),
    read: (bytes, start, end) => copy(check(bytes.subarray(start, end))),
    key: (value) => orderBinary(toBinary(isBytes(value) ? value : refuse(reason)))
  }
}

export const json: Value = {
  nullable: true,
  write: (out, value) => writeText(out, toJson(value, 'the value')),
  read(bytes, start, end) {
    try {
      return fromJson(readText(bytes, start, end), 'the value')
    } catch (error) {
      if (error instanceof SyntaxError) refuse('is not JSON')
      throw error
    }
  }
}
