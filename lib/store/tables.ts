// Rows, their indexes and their counts, as keys of a source:
//
//   r <collection> 0 <key>     the row, as stored-row.ts packs it
//   i <index> 0 <index key>    the row's key
//   n <collection>             the number of rows
import { checkCount, checkFields, invalid } from '../base/args.js'
import { fromBinary, toBinary } from '../base/bytes.js'
import { decode, encode, uint } from '../base/encoding.js'
import { CeroError } from '../base/errors.js'
import type { Index, Query, Row, Table } from '../schema/model-types.js'
import type { Pair, Range } from './keyspace.js'
import { Layer, read, type Source } from './layer.js'
import { birthOf, pack, unpack, type Stored } from './stored-row.js'

/** Where a row is: its key in the table, and in the source. */
export interface RowLocation {
  table: Table
  key: string
  at: string
}

const countKeys = new WeakMap<Table, string>()
/** A stored row takes several times the memory of a decoded one, so a long list is read in pages. */
const PAGE = 2000
const QUERY = ['index', 'gt', 'gte', 'lt', 'lte', 'limit', 'reverse']

export const rowKey = (table: Table, key: string): string => `r${table.name}\0${key}`
export const indexKey = (index: Index, key: string): string => `i${index.name}\0${key}`

/** Every write looks this key up several times, and a new string would be hashed anew. */
export function countKey(table: Table): string {
  let key = countKeys.get(table)
  if (!key) countKeys.set(table, (key = `n${table.name}`))
  return key
}

export const placeOf = (table: Table, key: string): RowLocation => ({
  table,
  key,
  at: rowKey(table, key)
})

/** Adds the names of the collections that these keys belong to. */
export function addTopics(topics: Set<string>, keys: Iterable<string>): Set<string> {
  let last = '\0'
  for (const key of keys) {
    if (key[0] !== 'r' || key.startsWith(last)) continue
    last = key.slice(0, key.indexOf('\0') + 1)
    topics.add(last.slice(1, -1))
  }
  return topics
}

export function checkQuery(query: unknown, fields: readonly string[] = QUERY): Query {
  if (query === undefined || query === null) return {}
  const checked: Query = { ...checkFields(query, fields, 'The query') }
  // HyperDB's way to say "no limit" is -1.
  if (checked.limit === Infinity || checked.limit === -1) checked.limit = undefined
  if (checked.limit !== undefined) checkCount(checked.limit, 'limit')
  if (checked.reverse !== undefined && typeof checked.reverse !== 'boolean') {
    throw invalid('reverse', 'true or false')
  }
  return checked
}

export class Tables {
  constructor(readonly source: Source) {}

  async stored(table: Table, key: string): Promise<Stored | null> {
    const value = await read(this.source, rowKey(table, key))
    return value && unpack(value)
  }

  /** `key` holds the fields of the key. */
  async get(table: Table, key: Row): Promise<Row | null> {
    const stored = await this.stored(table, table.keyOf(key))
    return stored && table.codec.decode(stored.bytes)
  }

  async count(table: Table, query: Query = {}): Promise<number> {
    const { index, gt, gte, lt, lte, limit = Infinity } = query
    if ([index, gt, gte, lt, lte].every((part) => part === undefined)) {
      const value = await read(this.source, countKey(table))
      return Math.min(value ? decode(uint, value) : 0, limit)
    }
    let count = 0
    await this.#scan(table, query, (page) => {
      count += page.length
    })
    return count
  }

  async list(table: Table, query: Query = {}): Promise<Row[]> {
    const rows: Row[] = []
    await this.#scan(table, query, async (page) => {
      const values =
        query.index === undefined
          ? page.map(([, value]) => value)
          : await this.source.getMany(page.map(([, key]) => rowKey(table, toBinary(key))))
      for (const value of values) {
        if (!value) throw CeroError.CORRUPT('An index names a row that is not there')
        rows.push(table.codec.decode(unpack(value).bytes))
      }
    })
    return rows
  }

  /** Gives `take` the entries that a query selects, of the rows or of its index, page by page. */
  async #scan(table: Table, query: Query, take: (page: Pair[]) => unknown): Promise<void> {
    const index = query.index === undefined ? null : table.index(query.index)
    const prefix = index ? indexKey(index, '') : rowKey(table, '')
    const { gte, lt } = (index ?? table).bounds(query)
    const { limit = Infinity, reverse } = query
    const range: Range = { gte: prefix + gte, lt: prefix + lt, reverse }
    for (let left = limit; left > 0; left -= PAGE) {
      const page = await this.source.scan({ ...range, limit: Math.min(left, PAGE) })
      await take(page)
      if (page.length < PAGE) break
      const [last] = page[PAGE - 1]
      if (reverse) range.lt = last
      else range.gte = `${last}\0`
    }
  }
}

/** The writes of one operation, in a layer that is kept or dropped whole. */
export class Transaction extends Tables {
  declare readonly source: Layer

  readonly #id: string

  /** `id` is the operation's, or empty where no history is kept. */
  constructor(parent: Source, id: string) {
    super(new Layer(parent))
    this.#id = id
  }

  /** `row` is `bytes` decoded. */
  async put(table: Table, bytes: Uint8Array, row: Row): Promise<void> {
    const place = placeOf(table, table.keyOf(row))
    await this.replace(place, await read(this.source, place.at), bytes, row, null)
  }

  /** `put`, for a caller that has read the stored value. A row keeps its creator and its birth. */
  async replace(
    { table, key, at }: RowLocation,
    before: Uint8Array | null,
    bytes: Uint8Array,
    row: Row,
    creator: string | null
  ): Promise<void> {
    const old = before && unpack(before)
    if (table.indexes.length > 0) await this.#reindex(table, key, old, row)
    const value = old ? pack(old.creator, birthOf(before), bytes) : pack(creator, this.#id, bytes)
    this.source.set(at, value, before)
    if (!old) this.#count(table, await read(this.source, countKey(table)), 1)
  }

  /** For rows that the library makes up itself. */
  insert(table: Table, row: Row): Promise<void> {
    return this.put(table, table.codec.encode(row), row)
  }

  async delete(table: Table, key: string): Promise<void> {
    const before = await read(this.source, rowKey(table, key))
    if (!before) return
    if (table.indexes.length > 0) await this.#reindex(table, key, unpack(before), null)
    this.source.set(rowKey(table, key), null, before)
    this.#count(table, await read(this.source, countKey(table)), -1)
  }

  #count(table: Table, before: Uint8Array | null, step: number): void {
    const count = (before ? decode(uint, before) : 0) + step
    this.source.set(countKey(table), count > 0 ? encode(uint, count) : null, before)
  }

  async #reindex(table: Table, key: string, old: Stored | null, row: Row | null): Promise<void> {
    const oldRow = old && table.codec.decode(old.bytes)
    const moves = table.indexes
      .map((index) => ({
        index,
        from: oldRow && indexKey(index, index.keyOf(oldRow)),
        to: row && indexKey(index, index.keyOf(row))
      }))
      .filter(({ from, to }) => from !== to)
    for (const { index, to } of moves) {
      if (!index.unique || !to || !(await read(this.source, to))) continue
      const message = `Another row has the same ${index.fields.join(', ')}, and ${index.name} is unique`
      throw CeroError.INVALID_ARGUMENT(message, { field: index.fields[0], index: index.name })
    }
    const pointer = fromBinary(key)
    for (const { from, to } of moves) {
      if (from) this.source.set(from, null, pointer)
      if (to) this.source.set(to, pointer, null)
    }
  }
}
