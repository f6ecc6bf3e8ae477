// lib/local keeps the rows that stay on this device, with no log and no peers.
import type { Corestore } from '../adapters/corestore.js'
import { namespaceOf } from '../adapters/private/corestore-fields.js'
import { noop } from '../async/wait.js'
import { checkOptions, invalid } from '../base/args.js'
import { rethrow } from '../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import { LocalCollection } from '../data/handles/collection.js'
import { Counting } from '../data/handles/counting.js'
import {
  Records,
  runTransaction,
  type CollectionName,
  type Found,
  type TransactionDb
} from '../data/handles/records.js'
import { counterRules } from '../data/rules/counter-rules.js'
import { settingRules } from '../data/rules/setting-rules.js'
import { tableRules } from '../data/rules/table-rules.js'
import type { Scope } from '../data/scope.js'
import { appModel, recordsModel } from '../schema/index.js'
import type { Model, Row, Table } from '../schema/model-types.js'
import type { ScopeSpec, ScopeTypes, Untyped } from '../schema/spec.js'
import { checkStore, Database } from '../store/database.js'
import type { Data } from '../store/operation.js'
import { LocalRows } from './local-rows.js'

/** Where a Local keeps its rows. */
export interface LocalOptions {
  /** A Corestore. It stays yours to close. */
  store: object
}

/** Data that never leaves this device. */
export class Local<T extends ScopeTypes = Untyped> extends Counting {
  readonly #store: Corestore
  readonly #model: Model
  readonly #tables: Table[]
  readonly #table: (name: string) => Table
  readonly #scope: Scope = { hub: this.hub, open: () => this.data() }
  readonly #records: Records
  #db!: Database
  #rows: LocalRows | null = null
  #unlock: () => void = noop

  /** `base` is null, or anything with a `store` to use when the options name none. */
  constructor(base: LocalOptions | null, spec?: ScopeSpec<T> | null, options?: LocalOptions) {
    warnOfUnknown('new Local()', options, OPTIONS.local)
    const store = checkStore(checkOptions(options).store ?? base?.store)
    const model = appModel(spec, 'local')
    super(store)
    const builtIn = recordsModel().tables
    this.#table = (name) => builtIn.get(name) ?? model.table(name)
    this.#store = store
    this.#model = model
    this.#tables = [...model.tables.values(), ...builtIn.values()]
    this.#records = new Records(this.#scope, this.#table, this.#tables)
  }

  /** By its short or full name. */
  collection<Name extends CollectionName<T>>(name: Name): LocalCollection<T['collections'][Name]> {
    return new LocalCollection(this.#scope, this.#table(name))
  }

  /**
   * Writes all that `fn` does as one operation, or nothing if it throws. If a row that it has read by
   * `get` has changed by then, the call fails with CONFLICT.
   */
  transaction<Result>(fn: (db: TransactionDb<T>) => Result): Promise<Awaited<Result>> {
    return runTransaction(this.#scope, this.#table, fn)
  }

  /** Adds the record, or replaces the one that has its key. */
  insert(collection: string, record: object): Promise<void> {
    return this.#records.insert(collection, record)
  }

  /** By its key, or the first row with these values if `collection` names an index. */
  get(collection: string, key?: unknown): Promise<Row | null> {
    return this.#records.get(collection, key)
  }

  /** The rows of a collection or of an index. Iterate them, or call `toArray()`. */
  find(collection: string, query?: Parameters<Records['find']>[1]): Found {
    return this.#records.find(collection, query)
  }

  /** Deletes the row with this key, if there is one. */
  delete(collection: string, key?: unknown): Promise<void> {
    return this.#records.delete(collection, key)
  }

  /** A write that resolved survives the process. After this, it survives a power cut too. */
  async flush(): Promise<void> {
    await this.data()
    await this.#rows?.idle()
    await this.#db.flush().catch(rethrow)
  }

  /** @internal */
  async data(): Promise<Data> {
    await this.ready()
    return this.#rows as LocalRows
  }

  /** @internal */
  protected async setUp(): Promise<void> {
    const ns = namespaceOf(this.#store)
    this.#db = await Database.of(this.#store)
    this.#unlock = this.#db.lock('Local', ns)
    const rules = Object.assign(
      {},
      settingRules,
      counterRules,
      ...this.#tables.map((table) => tableRules(table, true))
    )
    this.#rows = new LocalRows(this.#db.keyspace('local', ns), rules, this.hub)
    await this.#rows.open(this.#tables, this.#model.signature)
  }

  /** @internal */
  protected async tearDown(): Promise<void> {
    this.hub.end()
    await this.#rows?.idle()
    this.#unlock()
  }
}

export function checkLocal(local: unknown): void {
  if (local != null && !(local instanceof Local)) throw invalid('local', 'a Local')
}
