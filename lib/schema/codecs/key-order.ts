// Parts of keys, one character a byte, that sort as their values do. No part is a prefix of
// another, and none starts with 0xff: so `prefix + LAST` is beyond every key with that prefix.
import { fromHex, toBinary } from '../../base/bytes.js'

export const ABSENT = '\x00'
export const LAST = '\xff'

const char = String.fromCharCode

export function orderBinary(binary: string): string {
  return `\x01${binary.includes('\0') ? binary.replaceAll('\0', '\0\x02') : binary}\0\x01`
}

/** 0x80 plus or minus the length, then the magnitude, inverted if negative. */
export function orderInteger(n: number): string {
  if (!Number.isFinite(n)) return n < 0 ? '\x01' : '\xfe'
  let digits = ''
  for (let rest = Math.abs(n); rest > 0; rest = Math.floor(rest / 256)) {
    digits = char(n < 0 ? 255 - (rest % 256) : rest % 256) + digits
  }
  return char(n < 0 ? 0x80 - digits.length : 0x80 + digits.length) + digits
}

export function magnitude(n: bigint): Uint8Array {
  const hex = n === 0n ? '' : (n < 0n ? -n : n).toString(16)
  return fromHex(hex.length % 2 ? `0${hex}` : hex)
}

export function orderBigInt(n: bigint): string {
  const digits = magnitude(n)
  if (n >= 0n) return orderInteger(digits.length) + toBinary(digits)
  return orderInteger(-digits.length) + toBinary(digits.map((byte) => 255 - byte))
}

const float = new DataView(new ArrayBuffer(8))

/** Both zeros are one key, and NaN comes last. */
export function orderFloat(n: number): string {
  if (Number.isNaN(n)) return '\x02'
  float.setFloat64(0, n === 0 ? 0 : n)
  let key = '\x01'
  for (let i = 0; i < 8; i++) key += char(float.getUint8(i) ^ (n < 0 ? 0xff : i === 0 ? 0x80 : 0))
  return key
}
