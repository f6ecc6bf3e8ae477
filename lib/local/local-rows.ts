import type { Hub } from '../async/hub.js'
import { Batcher, ReadWriteLock } from '../async/queue.js'
import { equals, fromBinary, fromUtf8 } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { rethrow } from '../base/errors.js'
import { checkLimit } from '../base/limits.js'
import type { RuleSet } from '../data/rules/rule.js'
import type { Table } from '../schema/model-types.js'
import { under, type Keyspace } from '../store/keyspace.js'
import { Disk, Layer } from '../store/layer.js'
import {
  execute,
  prepare,
  type Author,
  type Data,
  type Operation,
  type Written
} from '../store/operation.js'
import { unpack } from '../store/stored-row.js'
import { addTopics, indexKey, rowKey, Tables } from '../store/tables.js'

const SELF: Author = { memberId: '', deviceId: '', role: 'owner' }
const SIGNATURE = 'p'
const PAGE = 1000

/** Rows with no log behind them: a write goes straight to the disk. */
export class LocalRows implements Data {
  readonly #disk: Disk
  readonly #rules: RuleSet
  readonly #hub: Hub
  readonly #lock = new ReadWriteLock()
  readonly #writes = new Batcher(PAGE, (ops: Operation[]) => this.#commit(ops))

  constructor(keys: Keyspace, rules: RuleSet, hub: Hub) {
    this.#disk = new Disk(keys)
    this.#rules = rules
    this.#hub = hub
  }

  /** Fills the indexes anew if the spec has changed. The signature is written last. */
  async open(tables: Table[], spec: string): Promise<void> {
    const signature = hash('spec', fromUtf8(spec))
    const [stored] = await this.#disk.getMany([SIGNATURE])
    if (stored && equals(stored, signature)) return
    if (stored) await this.#disk.commit([[SIGNATURE, Uint8Array.of(0)]], [under('i')])
    for (const table of stored ? tables : []) if (table.indexes.length > 0) await this.#index(table)
    await this.#disk.commit([[SIGNATURE, signature]])
  }

  read<T>(task: (tables: Tables) => Promise<T>): Promise<T> {
    return this.#lock.read(() => task(new Tables(this.#disk))).catch(rethrow)
  }

  write(name: string, data: Uint8Array): Promise<Written> {
    checkLimit('operation', data.length, name)
    return this.#writes.add({ name, data, version: 0, time: 0 }).catch(rethrow)
  }

  async idle(): Promise<void> {
    await this.#writes.idle()
    await this.#lock.write(async () => {})
  }

  async #index(table: Table): Promise<void> {
    const range = { ...under(rowKey(table, '')), limit: PAGE }
    for (let page; (page = await this.#disk.scan(range)).length > 0;) {
      range.gte = `${page[page.length - 1][0]}\0`
      const entries = page.flatMap(([, value]) => {
        const row = table.codec.decode(unpack(value).bytes)
        const pointer = fromBinary(table.keyOf(row))
        return table.indexes.map((index) => [indexKey(index, index.keyOf(row)), pointer] as const)
      })
      await this.#disk.commit(entries)
    }
  }

  async #commit(ops: Operation[]): Promise<PromiseSettledResult<Written>[]> {
    const layer = new Layer(this.#disk)
    const plans = await prepare({ plan: (op) => this.#rules[op.name].plan(op.data) }, ops, layer)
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
    await this.#lock.write(() => this.#disk.commit(layer.writes()))
    this.#hub.notify(addTopics(new Set(), layer.changes.keys()))
    return results
  }
}
