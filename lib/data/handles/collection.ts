import { Subscription, UNCHANGED } from '../../async/subscription.js'
import { noop } from '../../async/wait.js'
import { invalid } from '../../base/args.js'
import { encode } from '../../base/encoding.js'
import { same } from '../../base/equal.js'
import { CeroError } from '../../base/errors.js'
import { isPlainObject } from '../../base/json.js'
import { isRow } from '../../schema/codecs/struct.js'
import type { Row, Table } from '../../schema/model-types.js'
import type { CollectionTypes } from '../../schema/spec.js'
import type { LogEntry, Space } from '../../space/index.js'
import type { Data, Written } from '../../store/operation.js'
import { placeOfRow } from '../../store/row-order.js'
import { rowKey } from '../../store/tables.js'
import { listRows } from '../query/includes.js'
import { LiveQuery } from '../query/live-query.js'
import { explainSelection, type Explanation } from '../query/planner.js'
import type { AnyCollection, Include, NewRow, RowQuery, RowWith } from '../query/query-types.js'
import { viewRows, type PatchSource, type RowChanges, type RowPatch } from '../query/row-view.js'
import { followRow } from '../query/row-watchers.js'
import { RowSelector } from '../query/select-rows.js'
import { Selection } from '../query/selection.js'
import { decodeMove, encodeMove, type Place } from '../rules/moves.js'
import { destinationOf } from '../rules/table-rules.js'
import { TRANSACTION, transaction } from '../rules/transactions.js'
import type { Scope } from '../scope.js'
import { newKey } from './row-keys.js'

/** The fields to change: null clears an optional one. */
export type Patch<C extends CollectionTypes> = Partial<C['input']>

/** The rows of one type. `Receipt` is what a write resolves to. */
export class LocalCollection<C extends CollectionTypes = AnyCollection, Receipt = void> {
  readonly #scope: Scope
  readonly #table: Table
  readonly #put: string

  /** @internal */
  constructor(scope: Scope, table: Table) {
    this.#scope = scope
    this.#table = table
    this.#put = `${table.name}:put`
  }

  /** The full name, such as `@chat/messages`. */
  get name(): string {
    return this.#table.name
  }

  /** Adds the row, or replaces the whole row that has its key. */
  put(row: C['input']): Promise<Receipt> {
    return this.#write(this.#put, row, this.#table.codec.encode)
  }

  /** Adds a row under a new key, which sorts by time. In an ordered collection it goes last, or to `place`. */
  async add(row: NewRow<C>, place?: Place<C['key']>): Promise<C['row']> {
    const table = this.#table
    const [field] = table.fields
    if (table.fields.length !== 1 || !table.columns.get(field)?.isText) {
      const message = `add() makes a key that is one string, and ${table.name} has another: use put()`
      throw CeroError.INVALID_ARGUMENT(message, { collection: table.name })
    }
    if (!isRow(row)) throw invalid('row', 'an object')
    if ((row as Row)[field] !== undefined)
      throw invalid(field, 'left out, since add() makes the key: use put()')
    // Encoded before the wait, so that the caller may go on to change the row.
    const fields = table.codec.encodePatch(row)
    const data = await this.#scope.open()
    const key = data.newKey?.() ?? newKey()
    const bytes = table.codec.encode({ ...table.codec.decodePatch(fields), [field]: key })
    if (place === undefined) await data.write(this.#put, bytes)
    else await this.#putAt(data, bytes, encodeMove(table, key, place))
    return table.codec.decode(bytes)
  }

  /** Puts a row of an ordered collection at another place. NOT_FOUND if there is no such row. */
  move(key: C['key'], place: Place<C['key']>): Promise<Receipt> {
    return this.#write(`${this.name}:move`, place, () => encodeMove(this.#table, key, place))
  }

  /** Changes these fields only. NOT_FOUND if there is no such row. */
  async update(key: C['key'], patch: Patch<C>): Promise<Receipt> {
    const fields = this.#table.keyFields(key)
    if (!isPlainObject(patch)) throw invalid('patch', 'an object')
    for (const [field, value] of Object.entries(fields)) {
      const given: unknown = Reflect.get(patch, field)
      if (given === undefined || same(given, value)) continue
      throw CeroError.INVALID_ARGUMENT(`${field} is part of the key, so cannot be updated`, {
        field
      })
    }
    return this.#write(
      `${this.name}:update`,
      { ...patch, ...fields },
      this.#table.codec.encodePatch
    )
  }

  /** Deletes the row, if there is one. A key is its value, or an object with its fields. */
  async delete(key: C['key']): Promise<Receipt> {
    return this.#write(
      `${this.name}:delete`,
      this.#table.keyFields(key),
      this.#table.codec.encodePatch
    )
  }

  /** The row with this key, or null. */
  async get(key: C['key']): Promise<C['row'] | null> {
    const fields = this.#table.keyFields(key)
    return (await this.#scope.open()).read((tables) => tables.get(this.#table, fields))
  }

  /**
   * The rows that the query selects, by key unless it or the collection gives another order.
   *
   * @example
   * const cards = await room.collection('cards').list({
   *   where: { points: { gte: 3 } },
   *   orderBy: { points: 'desc' },
   *   limit: 20
   * })
   */
  async list<
    Index extends C['index'] | undefined = undefined,
    const Included extends Include<C> | {} = {}
  >(query?: RowQuery<C, Index, Included>): Promise<RowWith<C, Included>[]> {
    const selection = new Selection(this.#table, query)
    const rows = await (await this.#scope.open()).read(({ source }) => listRows(source, selection))
    return rows as RowWith<C, Included>[]
  }

  /** How many rows `list(query)` gives. With no query, it reads none of them. */
  async count<
    Index extends C['index'] | undefined = undefined,
    const Included extends Include<C> | {} = {}
  >(query?: RowQuery<C, Index, Included>): Promise<number> {
    const selection = new Selection(this.#table, query)
    const data = await this.#scope.open()
    return data.read(async ({ source }) => (await RowSelector.open(source, selection)).count())
  }

  /** Which index `list(query)` would read. */
  explain<
    Index extends C['index'] | undefined = undefined,
    const Included extends Include<C> | {} = {}
  >(query?: RowQuery<C, Index, Included>): Explanation {
    return explainSelection(new Selection(this.#table, query))
  }

  /**
   * The rows of `list(query)`, and again after each change to them. A row that has not changed
   * stays the same object.
   *
   * @example
   * const latest = room.collection('messages').subscribe({ reverse: true, limit: 50 })
   * for await (const messages of latest) console.log(messages)
   */
  subscribe<
    Index extends C['index'] | undefined = undefined,
    const Included extends Include<C> | {} = {}
  >(query?: RowQuery<C, Index, Included>): Subscription<RowWith<C, Included>[]> {
    return viewRows(this.#follow(query), ({ rows }) => rows as RowWith<C, Included>[])
  }

  /** `subscribe`, with what was added, changed and removed since the result before. */
  watch<
    Index extends C['index'] | undefined = undefined,
    const Included extends Include<C> | {} = {}
  >(query?: RowQuery<C, Index, Included>): Subscription<RowChanges<RowWith<C, Included>>> {
    return viewRows(this.#follow(query), (changes) => changes as RowChanges<RowWith<C, Included>>)
  }

  /** One row, or null, and again after each change to it. */
  subscribeOne(key: C['key']): Subscription<C['row'] | null> {
    const table = this.#table
    return followRow(
      this.#scope.hub,
      table,
      () => table.keyFields(key),
      () => this.get(key)
    )
  }

  /** @internal The changes of a result, for a view that is in another process. */
  patches(query: unknown): Subscription<RowPatch> {
    const { read, watch } = this.#follow(query)
    return new Subscription(async () => (await read()) ?? UNCHANGED, watch, false)
  }

  /** @internal */
  protected receipt(_written: Written): unknown {
    return undefined
  }

  /** Both writes, or neither. */
  async #putAt(data: Data, row: Uint8Array, move: Uint8Array): Promise<void> {
    const table = this.#table
    const writes = [
      { name: this.#put, data: row },
      { name: `${table.name}:move`, data: move }
    ]
    if (!data.isAtomic) {
      await data.write(TRANSACTION, encode(transaction, { reads: [], writes, seen: [] }))
      return
    }
    const to = destinationOf(table, decodeMove(table, move).to)
    if ('anchor' in to)
      await data.read(({ source }) => placeOfRow(source, table, to.anchor, to.side))
    for (const write of writes) await data.write(write.name, write.data)
  }

  #follow(query: unknown): PatchSource {
    const { hub, open } = this.#scope
    let live: LiveQuery | null = null
    let failure: unknown
    try {
      live = new LiveQuery(new Selection(this.#table, query), hub)
    } catch (error) {
      // Like every other subscription, this one fails when it is read.
      failure = error
    }
    return {
      async read() {
        const known = live
        if (!known) throw failure
        return (await open()).read(({ source }) => known.refresh(source))
      },
      watch: (changed, ended) => live?.watch(changed, ended) ?? hub.watch([], noop, ended)
    }
  }

  async #write(name: string, row: unknown, encode: (row: unknown) => Uint8Array): Promise<Receipt> {
    const data = encode(row)
    const written = await (await this.#scope.open()).write(name, data)
    return this.receipt(written) as Receipt
  }
}

/** A collection that is shared. A write resolves to the id of its operation. */
export class Collection<C extends CollectionTypes = AnyCollection> extends LocalCollection<
  C,
  { id: string }
> {
  readonly #scope: Scope<Space>
  readonly #table: Table

  /** @internal */
  constructor(scope: Scope<Space>, table: Table) {
    super(scope, table)
    this.#scope = scope
    this.#table = table
  }

  /** The operations that changed this row, oldest first. */
  async history(key: C['key']): Promise<LogEntry[]> {
    const fields: Row = this.#table.keyFields(key)
    const space = await this.#scope.open()
    return space.read(() => space.journal.history(rowKey(this.#table, this.#table.keyOf(fields))))
  }

  /** @internal */
  protected override receipt({ id }: Written): unknown {
    return { id }
  }
}
