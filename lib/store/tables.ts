// Rows, their indexes and their counts, as keys of a source:
//
//   r <collection> 0 <key>     the row, as stored-row.ts packs it
//   i <index> 0 <index key>    the row's key
//   n <collection>             the number of rows
//
// An ordered collection has a few more: see row-order.ts.
import { checkCount, checkFields, invalid } from '../base/args.js'
import { toBinary } from '../base/bytes.js'
import { decode, uint } from '../base/encoding.js'
import { CeroError } from '../base/errors.js'
import type { Query, Row, Table } from '../schema/model-types.js'
import type { Pair, Range } from './keyspace.js'
import { read, type Source } from './layer.js'
import { unpack, type Stored } from './stored-row.js'

/** Where a row is: its key in the table, and in the source. */
export interface RowLocation {
  table: Table
  key: string
  at: string
}

type Named = { readonly name: string }

const countKeys = new WeakMap<Named, string>()
/** A stored row takes several times the memory of a decoded one, so a long list is read in pages. */
const PAGE = 2000
export const QUERY = ['index', 'gt', 'gte', 'lt', 'lte', 'limit', 'reverse']

export const rowKey = (table: Named, key: string): string => `r${table.name}\0${key}`
export const indexKey = (index: Named, key: string): string => `i${index.name}\0${key}`

/** Every write looks this key up several times, and a new string would be hashed anew. */
export function countKey(table: Named): string {
  let key = countKeys.get(table)
  if (!key) countKeys.set(table, (key = `n${table.name}`))
  return key
}

export const placeOf = (table: Table, key: string): RowLocation => ({
  table,
  key,
  at: rowKey(table, key)
})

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
  /** `commits` differs between any two states of the rows. */
  constructor(
    readonly source: Source,
    readonly commits = 0
  ) {}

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
