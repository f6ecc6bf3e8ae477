// Each run of each device starts a carrier, and only a closing ends them. Where many people come and
// go between closings, a newcomer would have to open one core for each of them.
import type { Write } from '../../volumes/rules/write.js'
import { fingerprintOf, type Carrier } from './carrier.js'

/** More than this many carriers, each under this size, are merged. */
const MERGE_AT = { carriers: 12, bytes: 256 * 1024 }

/** Those that hold between them all that any holds, the largest first. */
export function neededCarriers(carriers: Carrier[]): Carrier[] {
  if (carriers.length <= MERGE_AT.carriers) return carriers
  const held = new Set<string>()
  return carriers
    .toSorted((a, b) => b.writes.size - a.writes.size)
    .filter(({ core, read, writes }) => {
      const before = held.size
      for (const print of writes) held.add(print)
      return held.size > before || read < core.length
    })
}

/**
 * What a new carrier holds and names in place of many small ones, which then drop off the mirrors'
 * lists. Null while they are few. `live` gives all the writes of the live volume, in a causal order.
 */
export function mergeCarriers(
  needed: Carrier[],
  live: () => Write[]
): { writes: Write[]; named: Carrier[] } | null {
  if (needed.length <= MERGE_AT.carriers) return null
  const writes = live()
  const prints = new Set(writes.map(fingerprintOf))
  const named = needed.filter(
    ({ core, read, writes: held }) =>
      core.byteLength >= MERGE_AT.bytes ||
      read < core.length ||
      ![...held].every((print) => prints.has(print))
  )
  if (needed.length - named.length <= MERGE_AT.carriers) return null
  const isLeft = (write: Write): boolean =>
    !named.some((carrier) => carrier.writes.has(fingerprintOf(write)))
  return { writes: writes.filter(isLeft), named }
}

/** Whether a carrier names so many that are no longer needed that its device should start another. */
export const isOutdated = (named: ReadonlySet<string>, needed: Carrier[]): boolean =>
  named.size > needed.length + MERGE_AT.carriers
