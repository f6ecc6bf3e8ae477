import type { Hub } from '../async/hub.js'
import { Batcher, ReadWriteLock } from '../async/queue.js'
import { equals, fromBinary, fromUtf8 } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { decode } from '../base/encoding.js'
import { rethrow } from '../base/errors.js'
import { checkLimit } from '../base/limits.js'
import type { RuleSet } from '../data/rules/rule.js'
import { planRead, planTransaction, TRANSACTION, transaction } from '../data/rules/transactions.js'
import type { Table } from '../schema/model-types.js'
import { ChangedRows } from '../store/changed-rows.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { Disk, Layer, scanPages } from '../store/layer.js'
import {
  execute,
  prepare,
  SELF,
  type Data,
  type Operation,
  type Plan,
  type Written
} from '../store/operation.js'
import { endKey, orderPrefix, RowOrder } from '../store/row-order.js'
import { positionOf, unpack } from '../store/stored-row.js'
import { indexKey, rowKey, Tables } from '../store/tables.js'

const SIGNATURE = 'p'
const PAGE = 1000

/** Rows with no log behind them: a write goes straight to the disk. */
export class LocalRows implements Data {
  readonly #disk: Disk
  readonly #rules: RuleSet
  readonly #hub: Hub
  readonly #tables = new Map<string, Table>()
  #commits = 0
  readonly #lock = new ReadWriteLock()
  readonly #writes = new Batcher(PAGE, (ops: Operation[]) => this.#commit(ops))

  constructor(keys: Keyspace, rules: RuleSet, hub: Hub) {
    this.#disk = new Disk(keys)
    this.#rules = rules
    this.#hub = hub
  }

  /** Fills the indexes anew if the spec has changed. The signature is written last. */
  async open(tables: Table[], spec: string): Promise<void> {
    for (const table of tables) this.#tables.set(table.name, table)
    const signature = hash('spec', fromUtf8(spec))
    const [stored] = await this.#disk.getMany([SIGNATURE])
    if (stored && equals(stored, signature)) return
    if (stored) await this.#disk.commit([[SIGNATURE, Uint8Array.of(0)]], [under('i')])
    for (const table of stored ? tables : [])
      if (table.maintained.length > 0 || table.ordered) await this.#index(table)
    await this.#disk.commit([[SIGNATURE, signature]])
  }

  read<T>(task: (tables: Tables) => Promise<T>): Promise<T> {
    return this.#lock.read(() => task(new Tables(this.#disk, this.#commits))).catch(rethrow)
  }

  write(name: string, data: Uint8Array): Promise<Written> {
    checkLimit('operation', data.length, name)
    return this.#writes.add({ name, data, version: 0, time: 0 }).catch(rethrow)
  }

  async idle(): Promise<void> {
    await this.#writes.idle()
    await this.#lock.write(async () => {})
  }

  /** A row with no place in an ordered table gets the last. */
  async #index(table: Table): Promise<void> {
    let end = ''
    const unplaced: string[] = []
    for await (const page of scanPages(this.#disk, under(rowKey(table, '')), PAGE)) {
      const entries = page.flatMap(([, value]) => {
        const row = table.codec.decode(unpack(value).bytes)
        const key = table.keyOf(row)
        const keys = table.maintained.flatMap((index) =>
          index.keysOf(row).map((entry) => indexKey(index, entry))
        )
        const position = table.ordered ? positionOf(value) : null
        if (position) keys.push(orderPrefix(table.name) + position)
        else if (table.ordered) unplaced.push(key)
        if (position && position > end) end = position
        return keys.map((entry) => [entry, fromBinary(key)] as const)
      })
      await this.#disk.commit(entries)
    }
    if (end) await this.#disk.commit([[endKey(table), fromBinary(end)]])
    while (unplaced.length > 0) {
      const layer = new Layer(this.#disk)
      for (const key of unplaced.splice(0, PAGE)) await new RowOrder(layer, table).adopt(key)
      await this.#disk.commit(layer.writes())
    }
  }

  #plan({ name, data }: Operation): Plan {
    if (name !== TRANSACTION) return this.#rules[name].plan(data)
    const { reads, writes } = decode(transaction, data)
    return planTransaction(
      reads.map((row) => planRead(this.#tables.get(row.table) as Table, row)),
      writes.map((write) => this.#rules[write.name].plan(write.data))
    )
  }

  async #commit(ops: Operation[]): Promise<PromiseSettledResult<Written>[]> {
    const layer = new Layer(this.#disk)
    const plans = await prepare({ plan: (op) => this.#plan(op) }, ops, layer)
    const results: PromiseSettledResult<Written>[] = []
    for (const plan of plans) {
      const outcome = await execute(plan, layer, SELF, '', 0)
      if (outcome.status === 'applied') {
        layer.merge(outcome.tx.source.changes)
        results.push({ status: 'fulfilled', value: { id: '', result: outcome.result } })
      } else {
        results.push({ status: 'rejected', reason: outcome.status === 'failed' && outcome.error })
      }
    }
    await this.#lock.write(async () => {
      await this.#disk.commit(layer.writes())
      this.#commits++
      this.#hub.notify(new ChangedRows().note(layer.changes))
    })
    return results
  }
}
