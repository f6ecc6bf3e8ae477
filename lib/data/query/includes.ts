// Fills in what a query includes, and notes what that was read from.
import type { Column, Row, Table } from '../../schema/model-types.js'
import type { Source } from '../../store/layer.js'
import { unpack } from '../../store/stored-row.js'
import { rowKey } from '../../store/tables.js'
import { RowSelector } from './select-rows.js'
import type { Inclusion, Selection } from './selection.js'

/** Hears of each row that was read, by its key in the source, and of each `referrersOf` that was. */
export type NoteRead = (name: string) => void

/** How many rows have their includes read side by side. */
const AT_ONCE = 64

/** Stands for all the rows in which this field holds the key whose part is `key`. */
const referrersOf = (table: Table, column: Column, key: string): string =>
  `${table.name}\0${column.name}\0${key}`

/** The names under which a read may have missed this row. */
export function referencesIn(table: Table, row: Row): string[] {
  return [...table.columns.values()].flatMap((column) => {
    const { ref, part, name } = column
    if (!ref || !part) return []
    return [row[name] ?? []].flat().map((key) => referrersOf(table, column, part.key(key)))
  })
}

/** The tables that the includes of a selection read. */
export function includedTables({ includes }: Selection): Table[] {
  return includes.flatMap(({ selection }) => [selection.table, ...includedTables(selection)])
}

/** Changes the rows. `noteFor` gives what hears of the reads for each. */
export async function fillIncludes(
  source: Source,
  selection: Selection,
  rows: Row[],
  noteFor: (index: number) => NoteRead | undefined = () => undefined
): Promise<void> {
  const { includes, table } = selection
  for (let start = 0; start < rows.length && includes.length > 0; start += AT_ONCE) {
    const fills = rows.slice(start, start + AT_ONCE).map(async (row, i) => {
      const note = noteFor(start + i)
      const values = includes.map((inclusion) =>
        inclusion.kind === 'referred'
          ? readReferred(source, inclusion, row[inclusion.name], note)
          : readReferring(source, inclusion, table.keyOf(row), note)
      )
      for (const [at, value] of (await Promise.all(values)).entries())
        row[includes[at].name] = value
    })
    await Promise.all(fills)
  }
}

async function readReferred(
  source: Source,
  { selection, column }: Inclusion,
  held: unknown,
  note?: NoteRead
): Promise<unknown> {
  const { table } = selection
  if (held === null) return null
  const keys = (column.part?.isArray ? (held as unknown[]) : [held]).map((key) =>
    rowKey(table, table.parts[0].key(key))
  )
  for (const key of keys) note?.(key)
  const rows = (await source.getMany(keys)).map(
    (value) => value && table.codec.decode(unpack(value).bytes)
  )
  await fillIncludes(
    source,
    selection,
    rows.filter((row) => row !== null),
    () => note
  )
  return column.part?.isArray ? rows : rows[0]
}

async function readReferring(
  source: Source,
  { selection, column }: Inclusion,
  key: string,
  note?: NoteRead
): Promise<Row[]> {
  const { table, after } = selection
  const found = await (await RowSelector.open(source, selection.referringTo(column, key))).rows()
  note?.(referrersOf(table, column, key))
  if (after) note?.(rowKey(table, table.keyOf(after)))
  for (const { at } of found) note?.(at)
  const rows = found.map(({ row }) => row)
  await fillIncludes(source, selection, rows, () => note)
  return rows
}

export async function listRows(source: Source, selection: Selection): Promise<Row[]> {
  const rows = (await (await RowSelector.open(source, selection)).rows()).map(({ row }) => row)
  await fillIncludes(source, selection, rows)
  return rows
}
