import type { Bounds } from '../schema/model-types.js'
import { BloomFilter } from './bloom-filter.js'
import { under, type Keyspace, type Pair, type Range, type Writes } from './keyspace.js'
import { SortedKeys } from './sorted-keys.js'

type Value = Uint8Array | null

export interface Source {
  /** The value if it is in memory, else undefined. */
  peek(key: string): Value | undefined
  getMany(keys: string[]): Promise<Value[]>
  scan(range: Range): Promise<Pair[]>
  /** A source that later writes do not reach. */
  freeze(): Frozen
}

export interface Frozen {
  source: Source
  release(): Promise<void>
}

/** Awaiting this costs no trip to the disk when the value is in memory. */
export function read(source: Source, key: string): Value | Promise<Value> {
  const value = source.peek(key)
  return value === undefined ? source.getMany([key]).then(([found]) => found) : value
}

/** The pairs of a range. `size` is that of the first page, and later ones grow to `most`. */
export async function* scanPages(
  source: Source,
  { gte, lt, reverse }: Omit<Range, 'limit'>,
  size: number,
  most = size
): AsyncGenerator<Pair[]> {
  for (let limit = Math.min(size, most); ; limit = Math.min(4 * limit, most)) {
    const page = await source.scan({ gte, lt, reverse, limit })
    if (page.length > 0) yield page
    if (page.length < limit) return
    if (reverse) lt = page[limit - 1][0]
    else gte = `${page[limit - 1][0]}\0`
  }
}

const CACHE_ENTRIES = 2048
const CACHE_VALUE = 2048
/** What the key of every row starts with. */
const ROW = 'r'
/** After this many reads of absent rows, it pays to list so many keys for each, up to `most`. */
const SURVEY = { misses: 8, keysPerMiss: 16, most: 32_768 }

/** A keyspace with a small cache. Its owner keeps reads and commits from overlapping. */
export class Disk implements Source {
  /** Set once a read has failed, so that the failure is not blamed on an operation. */
  fault: unknown = null
  readonly #keys: Keyspace
  #young = new Map<string, Value>()
  #old = new Map<string, Value>()
  /** Every row there is, once `#surveyed`. With it, writing a new row takes no read. */
  #rows: BloomFilter | null = null
  #surveyed = false
  #misses = 0
  #surveyAt = SURVEY.misses

  constructor(keys: Keyspace) {
    this.#keys = keys
  }

  peek(key: string): Value | undefined {
    if (this.#surveyed && key[0] === ROW && !this.#rows?.mayHave(key)) return null
    const value = this.#young.get(key)
    return value === undefined ? this.#old.get(key) : value
  }

  async getMany(keys: string[]): Promise<Value[]> {
    const values = await this.#keys.getMany(keys).catch((error) => this.#fail(error))
    if (this.#young.size >= CACHE_ENTRIES) [this.#old, this.#young] = [this.#young, new Map()]
    if (keys.length <= 2 * CACHE_ENTRIES) keys.forEach((key, i) => this.#remember(key, values[i]))
    for (const [i, key] of keys.entries()) if (key[0] === ROW && !values[i]) this.#misses++
    if (!this.#rows && this.#misses >= this.#surveyAt) await this.#survey()
    return values
  }

  scan(range: Range): Promise<Pair[]> {
    return this.#keys.scan(range).catch((error) => this.#fail(error))
  }

  freeze(): Frozen {
    const { keys, release } = this.#keys.freeze()
    return { source: new Disk(keys), release }
  }

  async commit(writes: Writes, clear: Bounds[] = []): Promise<void> {
    await this.#keys.write(writes, clear)
    if (clear.length > 0) [this.#old, this.#young] = [new Map(), new Map()]
    for (const [key, value] of writes) {
      if (value && key[0] === ROW) this.#rows?.add(key)
      if (this.#old.delete(key) || this.#young.has(key)) this.#remember(key, value)
    }
  }

  /** Lists the rows, if they are few enough. Commits made meanwhile add theirs. */
  async #survey(): Promise<void> {
    const limit = Math.min(SURVEY.keysPerMiss * this.#misses, SURVEY.most)
    this.#surveyAt = limit < SURVEY.most ? 4 * this.#misses : Infinity
    const rows = (this.#rows = new BloomFilter())
    const keys = await this.#keys.keys({ ...under(ROW), limit }).catch((error) => this.#fail(error))
    this.#surveyed = keys.length < limit
    if (this.#surveyed) for (const key of keys) rows.add(key)
    else this.#rows = null
  }

  #remember(key: string, value: Value): void {
    if (value && value.length > CACHE_VALUE) this.#young.delete(key)
    else this.#young.set(key, value)
  }

  #fail(error: unknown): never {
    this.fault = error
    throw error
  }
}

export interface Change {
  value: Value
  /** What undoes the change. */
  before: Value
}

/** Changes in memory, on top of a source. */
export class Layer implements Source {
  readonly changes = new SortedKeys<Change>()

  constructor(readonly parent: Source) {}

  set(key: string, value: Value, before: Value): void {
    const earlier = this.changes.get(key)
    this.changes.set(key, { value, before: earlier ? earlier.before : before })
  }

  merge(changes: ReadonlyMap<string, Change>): void {
    changes.forEach((change, key) => {
      const earlier = this.changes.get(key)
      this.changes.set(key, earlier ? { value: change.value, before: earlier.before } : change)
    })
  }

  freeze(): Frozen {
    const { source, release } = this.parent.freeze()
    const layer = new Layer(source)
    layer.merge(this.changes)
    return { source: layer, release }
  }

  writes(): Writes {
    const writes: [string, Value][] = []
    this.changes.forEach(({ value }, key) => writes.push([key, value]))
    return writes
  }

  peek(key: string): Value | undefined {
    const change = this.changes.get(key)
    return change ? change.value : this.parent.peek(key)
  }

  async getMany(keys: string[]): Promise<Value[]> {
    const known = keys.map((key) => this.peek(key))
    const missing = keys.filter((_, i) => known[i] === undefined)
    const fetched = missing.length > 0 ? await this.parent.getMany(missing) : []
    let next = 0
    return known.map((value) => (value === undefined ? fetched[next++] : value))
  }

  async scan(range: Range): Promise<Pair[]> {
    const { gte, lt, reverse = false, limit = Infinity } = range
    const own: Pair[] = []
    let deleted = 0
    for (const [key, { value }] of this.changes.within(gte, lt, reverse)) {
      if (value) own.push([key, value])
      else deleted++
      if (own.length >= limit) break
    }
    // With enough of its own, nothing past the last of them can be wanted.
    const last = own.length >= limit ? own.at(-1)?.[0] : undefined
    const end = last === undefined ? {} : reverse ? { gte: last } : { lt: last }
    const below = await this.parent.scan({ ...range, ...end, limit: limit + deleted })
    if (own.length + deleted === 0) return below
    const order = reverse ? -1 : 1
    return own
      .concat(below.filter(([key]) => !this.changes.has(key)))
      .toSorted(([a], [b]) => (a < b ? -order : order))
      .slice(0, limit)
  }
}
