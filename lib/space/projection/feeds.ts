// A feed says which entries of the log hold operations of one member, device or name. It has one
// key for each run of entries, with a bit for each, since a key costs more than all else in an entry.
import { ordinal, readOrdinal, under } from '../../store/keyspace.js'
import type { Layer, Source } from '../../store/layer.js'

/** How many entries one key stands for. */
const RUN = 64
const KEYS_AT_ONCE = 8

/** Adds entry `index` to the feeds with these prefixes. */
export async function addToFeeds(layer: Layer, prefixes: string[], index: number): Promise<void> {
  const run = ordinal(Math.floor(index / RUN))
  const keys = prefixes.map((prefix) => prefix + run)
  const known = keys.map((key) => layer.peek(key))
  const values = known.includes(undefined) ? await layer.getMany(keys) : known
  keys.forEach((key, i) => {
    const before = values[i] ?? null
    const bits = new Uint8Array(RUN / 8)
    if (before) bits.set(before.subarray(0, bits.length))
    bits[(index % RUN) >> 3] |= 1 << (index % 8)
    layer.set(key, bits, before)
  })
}

/** The entries of a feed, in order or in reverse, that come after entry `past`. */
export async function* readFeed(
  source: Source,
  prefix: string,
  past: number | null,
  reverse: boolean
): AsyncGenerator<number> {
  const range = { ...under(prefix), reverse, limit: KEYS_AT_ONCE }
  const startAt = (run: number): void => {
    if (reverse) range.lt = prefix + ordinal(run + 1)
    else range.gte = prefix + ordinal(run)
  }
  if (past !== null) startAt(Math.floor(past / RUN))
  for (let more = true; more;) {
    const page = await source.scan(range)
    more = page.length === KEYS_AT_ONCE
    for (const [key, bits] of page) {
      const run = readOrdinal(key)
      startAt(reverse ? run - 1 : run + 1)
      for (let step = 0; step < RUN; step++) {
        const bit = reverse ? RUN - 1 - step : step
        const index = run * RUN + bit
        const isPast = past === null || (reverse ? index < past : index > past)
        if (isPast && bits[bit >> 3] & (1 << (bit % 8))) yield index
      }
    }
  }
}
