import type { Row, Table } from '../schema/model-types.js'
import type { Change } from './layer.js'
import { unpack } from './stored-row.js'

/** With more changed rows of one table than this, reading it again is no slower than following them. */
const MOST = 4096

/** A row as a commit left it. It is decoded once, for all who ask. */
export class ChangedRow {
  #row: Row | undefined

  /** `value` is null for a row that is gone, and undefined if only a read can tell. */
  constructor(readonly value: Uint8Array | null | undefined) {}

  /** Null if it is gone. Undefined if that is not known. */
  row(table: Table): Row | null | undefined {
    if (!this.value) return this.value
    try {
      return (this.#row ??= table.codec.decode(unpack(this.value).bytes))
    } catch {
      // Whoever reads the row next meets the damage, and has it mended.
      return undefined
    }
  }
}

/** The topics of a commit: the names of the tables that it changed, and here also which rows. */
export class ChangedRows extends Set<string> {
  readonly #tables = new Map<string, Map<string, ChangedRow> | null>()

  /** By the key of each row in its source. Null if any of them may have changed. */
  static of(
    topics: ReadonlySet<string> | null,
    table: string
  ): ReadonlyMap<string, ChangedRow> | null {
    return topics instanceof ChangedRows ? (topics.#tables.get(table) ?? null) : null
  }

  /** Unless `isResult` is set, these changes were taken back, and the rows are whatever lay below. */
  note(changes: ReadonlyMap<string, Change>, isResult = true): this {
    let [prefix, table] = ['\0', '']
    for (const [key, { value }] of changes) {
      if (key[0] !== 'r') continue
      if (!key.startsWith(prefix)) {
        prefix = key.slice(0, key.indexOf('\0') + 1)
        table = prefix.slice(1, -1)
        if (!this.has(table)) this.add(table).#tables.set(table, new Map())
      }
      const rows = this.#tables.get(table)
      rows?.set(key, new ChangedRow(isResult ? value : undefined))
      if (rows && rows.size > MOST) this.#tables.set(table, null)
    }
    return this
  }
}
