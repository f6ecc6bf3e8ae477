// The call side of a transaction. It holds no lock: the app's function works on a draft, and the
// operation that comes of it says what was read.
import { Queue } from '../../async/queue.js'
import { encode } from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Row, Table } from '../../schema/model-types.js'
import { seenIn, type Lengths } from '../../space/index.js'
import { Layer, read, type Source } from '../../store/layer.js'
import { execute, SELF, type Data, type Written } from '../../store/operation.js'
import { rowKey, Tables } from '../../store/tables.js'
import type { Rule } from '../rules/rule.js'
import { trustedRule } from '../rules/table-rules.js'
import {
  noteRead,
  planRead,
  planTransaction,
  TRANSACTION,
  transaction,
  type ReadRow,
  type TransactionWrite
} from '../rules/transactions.js'

/** The rows with a transaction's writes on top. What `get` finds below them is noted. */
class DraftTables extends Tables {
  constructor(
    override readonly source: Layer,
    readonly noted: (table: Table, key: string, below: Source) => Promise<void>
  ) {
    super(source)
  }

  override async get(table: Table, key: Row): Promise<Row | null> {
    await this.noted(table, table.keyOf(key), this.source.parent)
    return super.get(table, key)
  }
}

class Draft implements Data {
  readonly isAtomic = true
  readonly reads = new Map<string, ReadRow>()
  readonly writes: TransactionWrite[] = []
  seen: Lengths = []
  readonly #data: Data
  readonly #tableOf: (name: string) => Table
  readonly #turns = new Queue()
  /** The rows that it has put or deleted, and so does not depend on. */
  readonly #replaced = new Set<string>()
  /** The writes as they came out on one state of the rows. */
  #last: { commits: number; layer: Layer } | null = null
  #isOver = false

  constructor(data: Data, tableOf: (name: string) => Table) {
    this.#data = data
    this.#tableOf = tableOf
  }

  read<T>(task: (tables: Tables) => Promise<T>): Promise<T> {
    return this.#turn((layer) =>
      task(
        new DraftTables(layer, async (table, key, below) => {
          const at = rowKey(table, key)
          if (this.reads.has(at) || this.#replaced.has(at)) return
          if (this.reads.size === 0) this.seen = await seenIn(below)
          this.reads.set(at, noteRead(table, key, await read(below, at)))
        })
      )
    )
  }

  write(name: string, data: Uint8Array): Promise<Written> {
    return this.#turn(async (layer) => {
      await this.#apply(layer, { name, data })
      this.writes.push({ name, data })
      const at = /:(put|delete)$/.test(name) && this.#ruleOf(name).rowOf?.(data)
      if (at) this.#replaced.add(at)
      return { id: '', result: undefined }
    })
  }

  async end(): Promise<void> {
    await this.#turns.idle()
    this.#isOver = true
  }

  #turn<T>(task: (layer: Layer) => Promise<T>): Promise<T> {
    if (this.#isOver)
      return Promise.reject(CeroError.CLOSED('The transaction has ended: await every call to db'))
    return this.#turns.run(() =>
      this.#data.read(async (tables) => task(await this.#layerOn(tables)))
    )
  }

  /** If the rows have changed meanwhile, the writes are worked out again, or the indexes would not fit. */
  async #layerOn({ source, commits }: Tables): Promise<Layer> {
    if (this.#last?.commits === commits && this.#last.layer.parent === source)
      return this.#last.layer
    const layer = new Layer(source)
    for (const write of this.writes) {
      await this.#apply(layer, write).catch((error) => {
        if (!['NOT_FOUND', 'INVALID_ARGUMENT'].includes(error?.code)) throw error
        throw CeroError.CONFLICT(
          'The rows have changed so that a write of the transaction fails',
          {},
          error
        )
      })
    }
    this.#last = { commits, layer }
    return layer
  }

  async #apply(layer: Layer, { name, data }: TransactionWrite): Promise<void> {
    const outcome = await execute(this.#ruleOf(name).plan(data), layer, SELF, '', 0)
    if (outcome.status === 'failed') throw outcome.error
    if (outcome.status === 'applied') layer.merge(outcome.tx.source.changes)
  }

  /** The `write` rule is checked when the transaction is stored. */
  #ruleOf(name: string): Rule {
    return trustedRule(this.#tableOf(name.slice(0, name.lastIndexOf(':'))), name)
  }
}

/** Runs `work` on a draft of `data`, and writes what it did as one operation. */
export async function transact<Result>(
  data: Data,
  tableOf: (name: string) => Table,
  work: (draft: Data) => Result
): Promise<Awaited<Result>> {
  const draft = new Draft(data, tableOf)
  let result: Awaited<Result>
  try {
    result = await work(draft)
  } finally {
    await draft.end()
  }
  const { writes, seen } = draft
  const reads = [...draft.reads.values()]
  if (writes.length > 0) await data.write(TRANSACTION, encode(transaction, { reads, writes, seen }))
  else {
    // Nothing is written, but what was read still has to be of one moment.
    const checks = planTransaction(
      reads.map((row) => planRead(tableOf(row.table), row)),
      []
    )
    const outcome = await data.read(({ source }) => execute(checks, source, SELF, '', 0))
    if (outcome.status === 'failed') throw outcome.error
  }
  return result
}
