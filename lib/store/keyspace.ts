import { FORCE_BOTTOMMOST, type Rocks } from '../adapters/corestore.js'
import { fromBinary, toBinary } from '../base/bytes.js'
import type { Bounds } from '../schema/model-types.js'

/** Keys are strings of one character a byte. */
export type Pair = [key: string, value: Uint8Array]
/** A null value deletes the key. */
export type Writes = readonly (readonly [key: string, value: Uint8Array | null])[]

export interface Range extends Bounds {
  reverse?: boolean
  limit?: number
}

/** Every key that starts with `prefix`. */
export function under(prefix: string): Bounds {
  let end = prefix.length - 1
  while (prefix[end] === '\xff') end--
  if (end < 0) return { gte: prefix, lt: prefix + '\xff'.repeat(64) }
  return { gte: prefix, lt: prefix.slice(0, end) + String.fromCharCode(prefix.charCodeAt(end) + 1) }
}

/** Six bytes that sort as the number does. */
export function ordinal(n: number): string {
  const high = Math.floor(n / 2 ** 24)
  const low = n % 2 ** 24
  return String.fromCharCode(
    high >> 16,
    (high >> 8) & 255,
    high & 255,
    low >> 16,
    (low >> 8) & 255,
    low & 255
  )
}

export function readOrdinal(key: string, at = key.length - 6): number {
  let n = 0
  for (let i = at; i < at + 6; i++) n = n * 256 + key.charCodeAt(i)
  return n
}

/** The keys of RocksDB under one prefix. */
export class Keyspace {
  readonly #rocks: Rocks
  readonly #prefix: string

  constructor(rocks: Rocks, prefix: string) {
    this.#rocks = rocks
    this.#prefix = prefix
  }

  sub(prefix: string): Keyspace {
    return new Keyspace(this.#rocks, this.#prefix + prefix)
  }

  /** The keys as they are now, whatever is written later. RocksDB keeps those until `release`. */
  freeze(): { keys: Keyspace; release(): Promise<void> } {
    const rocks = this.#rocks.snapshot()
    return { keys: new Keyspace(rocks, this.#prefix), release: () => rocks.close() }
  }

  async get(key: string): Promise<Uint8Array | null> {
    const batch = this.#rocks.read({ capacity: 1, autoDestroy: true })
    const value = batch.get(this.#key(key))
    batch.tryFlush()
    return value
  }

  async getMany(keys: string[]): Promise<(Uint8Array | null)[]> {
    if (keys.length === 0) return []
    const batch = this.#rocks.read({ capacity: keys.length, autoDestroy: true })
    const values = keys.map((key) => batch.get(this.#key(key)))
    batch.tryFlush()
    return Promise.all(values)
  }

  scan(range: Range): Promise<Pair[]> {
    return this.#scan(range, true)
  }

  async keys(range: Range): Promise<string[]> {
    return (await this.#scan(range, false)).map(([key]) => key)
  }

  async #scan(
    { gte, lt, reverse = false, limit = Infinity }: Range,
    values: boolean
  ): Promise<Pair[]> {
    if (limit === 0 || gte >= lt) return []
    const range = { gte: this.#key(gte), lt: this.#key(lt), reverse, values, limit }
    const stream = this.#rocks.iterator({ ...range, capacity: Math.min(limit + 1, 512) })
    const pairs: Pair[] = []
    return new Promise((resolve, reject) => {
      stream.on('data', ({ key, value }: { key: Uint8Array; value: Uint8Array }) => {
        pairs.push([toBinary(key).slice(this.#prefix.length), value])
      })
      stream.on('error', reject)
      stream.on('close', () => resolve(pairs))
    })
  }

  /** One atomic batch, which outlives the process once it resolves. `clear` goes first. */
  async write(writes: Writes, clear: Bounds[] = []): Promise<void> {
    if (writes.length + clear.length === 0) return
    const batch = this.#rocks.write({ capacity: writes.length + clear.length, autoDestroy: true })
    for (const { gte, lt } of clear) batch.tryDeleteRange(this.#key(gte), this.#key(lt))
    for (const [key, value] of writes) {
      if (value === null) batch.tryDelete(this.#key(key))
      else batch.tryPut(this.#key(key), value)
    }
    await batch.flush()
  }

  put(key: string, value: Uint8Array | null): Promise<void> {
    return this.write([[key, value]])
  }

  /** Rewrites the files from these keys on. Unforced, RocksDB may move one along with what was deleted. */
  compact(): Promise<void> {
    return this.#rocks.compactRange(this.#key(''), { bottommostLevelCompaction: FORCE_BOTTOMMOST })
  }

  #key(key: string): Uint8Array {
    return fromBinary(this.#prefix + key)
  }
}
