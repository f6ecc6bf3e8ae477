import { invalid } from '../base/args.js'
import { copy, fromHex, isBytes, parseId, toHex } from '../base/bytes.js'
import { derive, hash } from '../base/crypto.js'

export type MirrorKey = Uint8Array | string

/** How many mirrors keep each space. */
const COPIES = 2

/** The keys as bytes, each once. */
export function checkMirrors(mirrors: unknown): Uint8Array[] {
  if (mirrors === undefined || mirrors === null) return []
  if (!Array.isArray(mirrors)) throw invalid('mirrors', 'a list of keys')
  const keys = Array.from(mirrors, (given, i) => {
    const key = parseKey(given)
    if (key?.length !== 32) throw invalid(`mirrors[${i}]`, '32 bytes, or those as z32 or hex')
    return key
  })
  return [...new Map(keys.map((key) => [toHex(key), key])).values()]
}

export function parseKey(given: unknown): Uint8Array | null {
  if (isBytes(given)) return copy(given)
  const text = typeof given === 'string' ? given.trim().toLowerCase() : ''
  return /^[0-9a-f]{64}$/.test(text) ? fromHex(text) : parseId(text)
}

/** The same on every device, in whatever order it lists them. One more or less moves few spaces. */
export function chooseMirrors(keys: Uint8Array[], tag: Uint8Array): Uint8Array[] {
  const rank = (key: Uint8Array): string => toHex(hash('mirror', tag, key))
  return keys.toSorted((a, b) => (rank(a) < rank(b) ? -1 : 1)).slice(0, COPIES)
}

interface SpaceKeys {
  outerKey: Uint8Array
  discoveryKey: Uint8Array
}

/** The name under which mirrors list a space's cores. The room's id does not give it away. */
export const mirrorTagOf = ({ outerKey, discoveryKey }: SpaceKeys): Uint8Array =>
  derive(outerKey, 'mirror', discoveryKey)

/** The most mirrors that an open invite names. */
export const MAX_NAMED = 2 * COPIES

/** A space's mirrors: those that an open invite has named, and its share of the device's own. */
export function mirrorsOf(space: SpaceKeys, own: unknown, named: Uint8Array[] = []): Uint8Array[] {
  const chosen = chooseMirrors(checkMirrors(own), mirrorTagOf(space))
  return checkMirrors([...named.slice(0, MAX_NAMED), ...chosen])
}
