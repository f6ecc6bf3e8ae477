import type { Subscription } from '../../async/subscription.js'
import { invalid } from '../../base/args.js'
import { same } from '../../base/equal.js'
import { CeroError } from '../../base/errors.js'
import { isPlainObject } from '../../base/json.js'
import type { Query, Row, Table } from '../../schema/model-types.js'
import type { CollectionTypes, Untyped } from '../../schema/spec.js'
import type { LogEntry, Space } from '../../space/index.js'
import type { Written } from '../../store/operation.js'
import { checkQuery, rowKey } from '../../store/tables.js'
import type { Scope } from '../scope.js'

type AnyCollection = Untyped['collections'][string]

export interface CollectionQuery<C extends CollectionTypes = AnyCollection> extends Query {
  index?: C['index']
}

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

  async delete(key: C['key']): Promise<Receipt> {
    return this.#write(
      `${this.name}:delete`,
      this.#table.keyFields(key),
      this.#table.codec.encodePatch
    )
  }

  async get(key: C['key']): Promise<C['row'] | null> {
    const fields = this.#table.keyFields(key)
    return (await this.#scope.open()).read((tables) => tables.get(this.#table, fields))
  }

  async list(query?: CollectionQuery<C>): Promise<C['row'][]> {
    const checked = checkQuery(query)
    return (await this.#scope.open()).read((tables) => tables.list(this.#table, checked))
  }

  /** How many rows `list(query)` gives. With no query, it reads none of them. */
  async count(query?: CollectionQuery<C>): Promise<number> {
    const checked = checkQuery(query)
    return (await this.#scope.open()).read((tables) => tables.count(this.#table, checked))
  }

  /** Runs the query again whenever this collection has changed. */
  subscribe(query?: CollectionQuery<C>): Subscription<C['row'][]> {
    return this.#scope.hub.live([this.#table.name], () => this.list(query))
  }

  /** @internal */
  protected receipt(_written: Written): unknown {
    return undefined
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
