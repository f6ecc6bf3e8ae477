import { fromBinary } from '../base/bytes.js'
import { decode, encode, uint } from '../base/encoding.js'
import { CeroError } from '../base/errors.js'
import type { Entries, Row, Table } from '../schema/model-types.js'
import { isBuiltIn } from '../schema/spec-data.js'
import { Layer, read, type Source } from './layer.js'
import { RowOrder } from './row-order.js'
import { nextRevision, notesOf, pack, revisionOf, unpack, type RowNotes } from './stored-row.js'
import { countKey, indexKey, placeOf, rowKey, Tables, type RowLocation } from './tables.js'

const entriesOf = (index: Entries, row: Row | null): Set<string> =>
  new Set(row ? index.keysOf(row).map((entry) => indexKey(index, entry)) : [])

/** The writes of one operation, in a layer that is kept or dropped whole. */
export class TableWriter extends Tables {
  declare readonly source: Layer

  readonly #id: string
  readonly #revision: string | null
  readonly #written = new Set<string>()

  /** `id` is the operation's, or empty where no history is kept. A snapshot gives its rows their `revision`. */
  constructor(parent: Source, id: string, revision: string | null = null) {
    super(new Layer(parent))
    this.#id = id
    this.#revision = revision
  }

  /** `row` is `bytes` decoded. */
  async put(table: Table, bytes: Uint8Array, row: Row): Promise<void> {
    const place = placeOf(table, table.keyOf(row))
    await this.replace(place, await read(this.source, place.at), bytes, row, null)
  }

  /** `put`, for a caller that has read the stored value. A row keeps its creator, its birth and its place. */
  async replace(
    place: RowLocation,
    before: Uint8Array | null,
    bytes: Uint8Array,
    row: Row,
    creator: string | null
  ): Promise<void> {
    const { table, key, at } = place
    if (table.maintained.length > 0) await this.#reindex(table, key, before, row)
    const notes: RowNotes = before
      ? this.#revised(place, before)
      : { creator, birth: this.#id, revision: this.#revision }
    if (!before && table.ordered)
      notes.position = await new RowOrder(this.source, table).append(key)
    this.#written.add(at)
    this.source.set(at, pack(notes, bytes), before)
    if (!before) this.#count(table, await read(this.source, countKey(table)), 1)
  }

  /** For rows that the library makes up itself. */
  insert(table: Table, row: Row): Promise<void> {
    return this.put(table, table.codec.encode(row), row)
  }

  async delete(table: Table, key: string): Promise<void> {
    const before = await read(this.source, rowKey(table, key))
    if (!before) return
    if (table.maintained.length > 0) await this.#reindex(table, key, before, null)
    if (table.ordered) new RowOrder(this.source, table).leave(key, before)
    this.source.set(rowKey(table, key), null, before)
    this.#count(table, await read(this.source, countKey(table)), -1)
  }

  /** An operation counts once, however often it writes the row. No transaction reads the library's own. */
  #revised({ table, at }: RowLocation, before: Uint8Array): RowNotes {
    const notes = notesOf(before)
    if (this.#id && !this.#written.has(at) && !isBuiltIn(table.name))
      notes.revision = nextRevision(revisionOf(before), this.#id)
    return notes
  }

  #count(table: Table, before: Uint8Array | null, step: number): void {
    const count = (before ? decode(uint, before) : 0) + step
    this.source.set(countKey(table), count > 0 ? encode(uint, count) : null, before)
  }

  async #reindex(
    table: Table,
    key: string,
    before: Uint8Array | null,
    row: Row | null
  ): Promise<void> {
    const oldRow = before && table.codec.decode(unpack(before).bytes)
    const [gone, added] = [[] as string[], [] as string[]]
    for (const index of table.maintained) {
      const [from, to] = [entriesOf(index, oldRow), entriesOf(index, row)]
      for (const entry of from) if (!to.delete(entry)) gone.push(entry)
      for (const entry of to) {
        added.push(entry)
        if (!index.unique || !(await read(this.source, entry))) continue
        const message = `Another row has the same ${index.fields.join(', ')}, and ${index.name} is unique`
        throw CeroError.INVALID_ARGUMENT(message, { field: index.fields[0], index: index.name })
      }
    }
    const pointer = fromBinary(key)
    for (const entry of gone) this.source.set(entry, null, pointer)
    for (const entry of added) this.source.set(entry, pointer, null)
  }
}
