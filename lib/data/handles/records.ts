import { noop } from '../../async/wait.js'
import type { Query, Row, Table } from '../../schema/model-types.js'
import type { ScopeTypes, Untyped } from '../../schema/spec.js'
import { indexed } from '../rules/catalog.js'
import type { Scope } from '../scope.js'
import { LocalCollection } from './collection.js'

/** The result of `find`: iterate it, or take it all at once. */
export interface Found<T = Row> extends AsyncIterable<T> {
  toArray(): Promise<T[]>
}

export type CollectionName<T extends ScopeTypes> = keyof T['collections'] & string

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

  collection<Name extends CollectionName<T>>(name: Name): LocalCollection<T['collections'][Name]> {
    return new LocalCollection(this.#scope, this.#table(name))
  }

  async insert(collection: string, row: object): Promise<void> {
    await this.#untyped(collection).put(row as Row)
  }

  /** By its key, or the first row with these values if `name` is an index. */
  async get(name: string, key: unknown = {}): Promise<Row | null> {
    if (!indexed(this.#tables, name)) return this.#untyped(name).get(key)
    const [row] = await this.find(name, { gte: key, lte: key, limit: 1 }).toArray()
    return row ?? null
  }

  async delete(collection: string, key: unknown = {}): Promise<void> {
    await this.#untyped(collection).delete(key)
  }

  /** `name` is a collection or an index. */
  find(name: string, query?: Query): Found {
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
