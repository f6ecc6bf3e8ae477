import { noop } from '../../async/wait.js'
import { checkFunction } from '../../base/args.js'
import type { Query, Row, Table } from '../../schema/model-types.js'
import type { ScopeTypes, Untyped } from '../../schema/spec.js'
import type { AnyCollection, Include, RowQuery } from '../query/query-types.js'
import { indexed } from '../rules/catalog.js'
import { fixed, type Scope } from '../scope.js'
import { LocalCollection } from './collection.js'
import { transact } from './transaction.js'

/** The result of `find`: iterate it, or take it all at once. */
export interface Found<T = Row> extends AsyncIterable<T> {
  /** All of the rows. */
  toArray(): Promise<T[]>
}

export type CollectionName<T extends ScopeTypes> = keyof T['collections'] & string

/** What the spec says of a collection that is named by a literal, and else `Otherwise`. */
type Part<T extends ScopeTypes, Name, Which extends 'input' | 'key', Otherwise> =
  string extends CollectionName<T>
    ? Otherwise
    : Name extends CollectionName<T>
      ? T['collections'][Name][Which]
      : Otherwise

/** What a transaction's function is given. Its reads see its own writes. */
export interface TransactionDb<T extends ScopeTypes = Untyped> {
  /** By its short or full name. Await every call to it. */
  collection<Name extends CollectionName<T>>(
    name: Name
  ): Omit<LocalCollection<T['collections'][Name]>, 'subscribe' | 'subscribeOne' | 'watch'>
}

/** @internal */
export async function runTransaction<T extends ScopeTypes, Result>(
  scope: Scope,
  tableOf: (name: string) => Table,
  fn: (db: TransactionDb<T>) => Result
): Promise<Awaited<Result>> {
  checkFunction(fn ?? null, 'fn')
  return transact(await scope.open(), tableOf, (draft) =>
    fn(new Records<T>(fixed(draft), tableOf, []))
  )
}

/** Collections by name, in HyperDB's manner or through `collection`. A handler's `db` is one. */
export class Records<T extends ScopeTypes = Untyped> {
  readonly #scope: Scope
  readonly #table: (name: string) => Table
  readonly #tables: Table[]

  /** @internal */
  constructor(scope: Scope, table: (name: string) => Table, tables: Table[]) {
    this.#scope = scope
    this.#table = table
    this.#tables = tables
  }

  /** By its short or full name. */
  collection<Name extends CollectionName<T>>(name: Name): LocalCollection<T['collections'][Name]> {
    return new LocalCollection(this.#scope, this.#table(name))
  }

  /** Adds the row, or replaces the one that has its key. */
  async insert<Name extends string>(
    collection: Name,
    row: Part<T, Name, 'input', object>
  ): Promise<void> {
    await this.#untyped(collection).put(row as Row)
  }

  /** By its key, or the first row with these values if `name` is an index. */
  async get(name: string, key: unknown = {}): Promise<Row | null> {
    if (!indexed(this.#tables, name)) return this.#untyped(name).get(key)
    const [row] = await this.find(name, { gte: key, lte: key, limit: 1 }).toArray()
    return row ?? null
  }

  /** Deletes the row with this key, if there is one. */
  async delete<Name extends string>(
    collection: Name,
    key?: Part<T, Name, 'key', unknown>
  ): Promise<void> {
    await this.#untyped(collection).delete(key ?? {})
  }

  /** `name` is a collection or an index. */
  find(name: string, query?: Query | RowQuery<AnyCollection, string | undefined, Include>): Found {
    const list = async (): Promise<Row[]> => {
      const table = indexed(this.#tables, name)
      return this.#untyped(table?.name ?? name).list(table ? { ...query, index: name } : query)
    }
    const rows = list()
    // Whoever reads the result gets the failure.
    rows.catch(noop)
    return {
      toArray: () => rows,
      async *[Symbol.asyncIterator]() {
        yield* await rows
      }
    }
  }

  #untyped(name: string): LocalCollection {
    return new LocalCollection(this.#scope, this.#table(name))
  }
}
