import { invalid } from '../base/args.js'
import { parseKey } from '../mirror/mirror-keys.js'

/** A relay's key, or a list of them, as 32 bytes, z32 or hex. */
export type RelayKeys = Uint8Array | string | readonly (Uint8Array | string)[]

type Relays = Uint8Array[] | ((force: boolean, swarm: unknown) => Uint8Array[] | null)

/** The `relayThrough` option as Hyperswarm takes it. */
export function checkRelays(given: unknown): Relays | undefined {
  if (given === undefined || given === null) return undefined
  if (typeof given === 'function') {
    // Hyperswarm calls this where a throw would end the process, so what is no key means no relay.
    return (force, swarm) => parseKeys(given(force, swarm))
  }
  const keys = parseKeys(given)
  if (keys) return keys
  throw invalid('relayThrough', 'a key as 32 bytes, z32 or hex, a list of them, or a function')
}

function parseKeys(given: unknown): Uint8Array[] | null {
  const keys = Array.from(Array.isArray(given) ? given : [given], parseKey)
  return keys.length > 0 && keys.every((key): key is Uint8Array => key?.length === 32) ? keys : null
}
