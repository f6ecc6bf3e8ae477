import { invalid } from '../../../base/args.js'
import type { LocalCollection } from '../../../data/handles/collection.js'
import type { Model, Table } from '../../../schema/model-types.js'
import { shortName } from '../../../schema/spec-data.js'
import type { Rows, TableInfo } from '../../views.js'
import { fullOf, lineOf, parseQuery } from './value-text.js'

type Reader = Pick<LocalCollection, 'list' | 'count' | 'explain'>

export function tablesOf(model: Model): TableInfo[] {
  return Array.from(model.tables.values(), (table) => ({
    name: shortName(table.name),
    key: [...table.fields],
    // Those with a colon are the library's own, for references.
    indexes: table.indexes.map(({ name }) => shortName(name)).filter((name) => !name.includes(':')),
    hasSearch: table.search !== null,
    write: table.write
  }))
}

export async function rowsOf(
  table: Table,
  collection: Reader,
  text: unknown,
  limit: number
): Promise<Rows> {
  if (typeof text !== 'string') throw invalid('query', 'a string')
  const query = parseQuery(text)
  const total = await collection.count(query)
  const rows = await collection.list({ ...query, limit: Math.min(total, limit) })
  const columns = [...new Set([...table.columns.keys(), ...Object.keys(rows[0] ?? {})])]
  const cell = (value: unknown): string | null => (value == null ? null : lineOf(value))
  return {
    columns,
    rows: rows.map((row) => ({ cells: columns.map((name) => cell(row[name])), full: fullOf(row) })),
    total,
    ...collection.explain(query)
  }
}
