// A room that extends another has open invites for that one's members. Their nonces say so, which
// lets every device tell an inherited member from one in their own right. No rule reads this.
import { concat, equals, fromId, toHex } from '../base/bytes.js'
import { hash, randomBytes } from '../base/crypto.js'

export interface TeamMark {
  /** Stands for the parent's id. */
  parent: string
  /** The start of the parent's basis when the invite was made, and how many departures that names. */
  basis: string
  departures: number
  /** Whether it is sealed to the parent's members above reader, and not open to all of them. */
  isSealed: boolean
}

const MARK = hash('team').subarray(0, 6)

const tagOf = (parent: string): Uint8Array => hash('team', fromId(parent)).subarray(0, 7)
const startOf = (basis: string): Uint8Array => fromId(basis).subarray(0, 7)

export const parentTagOf = (parent: string): string => toHex(tagOf(parent))
export const basisTagOf = (basis: string): string => toHex(startOf(basis))

/** mark 6 | parent 7 | basis 7 | departures 3, big-endian | sealed 1 | random 8 */
export function teamNonce(
  parent: string,
  { basis, departures }: { basis: string; departures: number },
  isSealed: boolean
): Uint8Array {
  const counts = Uint8Array.of(departures >> 16, departures >> 8, departures, Number(isSealed))
  return concat([MARK, tagOf(parent), startOf(basis), counts, randomBytes(8)])
}

/** Null for the nonce of any other invite. */
export function teamMarkOf(nonce: Uint8Array): TeamMark | null {
  if (!equals(nonce.subarray(0, 6), MARK)) return null
  return {
    parent: toHex(nonce.subarray(6, 13)),
    basis: toHex(nonce.subarray(13, 20)),
    departures: (nonce[20] << 16) | (nonce[21] << 8) | nonce[22],
    isSealed: nonce[23] === 1
  }
}
