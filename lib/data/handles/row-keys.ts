// The keys that `add` makes: ten characters of time, and sixteen that no other key has.
import { fromUtf8 } from '../../base/bytes.js'
import { hash, randomBytes } from '../../base/crypto.js'

/** Crockford's base 32, which sorts as its values do. */
const DIGITS = '0123456789abcdefghjkmnpqrstvwxyz'

function digitsOf(n: number, length: number): string {
  let text = ''
  for (let rest = n; text.length < length; rest = Math.floor(rest / 32))
    text = DIGITS[rest % 32] + text
  return text
}

/** Keys of one maker sort in the order in which they were made, within a millisecond too. */
function keyOf(time: number, maker: Uint8Array, count: number): string {
  const name = Array.from(maker.subarray(0, 12), (byte) => DIGITS[byte % 32]).join('')
  return digitsOf(time, 10) + name + digitsOf(count, 4)
}

const last = { time: 0, maker: randomBytes(12), count: 0 }

/** A clock that is set back does not take the keys of this process back with it. */
export function newKey(): string {
  const now = Date.now()
  if (now > last.time || ++last.count === 32 ** 4)
    Object.assign(last, { time: Math.max(now, last.time + 1), maker: randomBytes(12), count: 0 })
  return keyOf(last.time, last.maker, last.count)
}

/** For a handler, which has to make the same keys on every peer. */
export function keysOfOperation(id: string, time: number): () => string {
  let count = 0
  return () => keyOf(time, hash('row-id', fromUtf8(id)), count++)
}
