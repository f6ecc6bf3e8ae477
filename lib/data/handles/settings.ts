import type { Subscription } from '../../async/subscription.js'
import { checkName } from '../../base/args.js'
import { fromJson, toJson, type Json } from '../../base/json.js'
import { builtinModel } from '../../schema/index.js'
import type { Query } from '../../schema/model-types.js'
import { checkQuery, countKey, rowKey } from '../../store/tables.js'
import { builtIn, type RuleSet } from '../rules/rule.js'
import type { Scope } from '../scope.js'

export interface Setting {
  key: string
  value: Json
}

type Stored = { key: string; json: string | null }

const SET = '@cero/set-setting'
const table = builtinModel('local').table('settings')

export const settingRules: RuleSet = {
  [SET]: builtIn<Stored>(table.codec, {
    check({ key, json }) {
      checkName(key, 'key')
      if (json !== null) fromJson(json, 'value')
    },
    reads: (row) => [rowKey(table, table.keyOf(row)), countKey(table)],
    run: (row, { tx }, bytes) =>
      row.json === null ? tx.delete(table, table.keyOf(row)) : tx.put(table, bytes, row)
  })
}

/** Keys and JSON values. `Missing` is what an unset key reads as. */
export class Settings<Missing extends null | undefined = undefined> {
  readonly #scope: Scope
  readonly #missing: Missing

  /** @internal */
  constructor(scope: Scope, missing: Missing) {
    this.#scope = scope
    this.#missing = missing
  }

  async get(key: string): Promise<Json | Missing> {
    checkName(key, 'key')
    const row = await (await this.#scope.open()).read((tables) => tables.get(table, { key }))
    return row ? JSON.parse(String(row.json)) : this.#missing
  }

  async set(key: string, value: unknown): Promise<void> {
    await this.#write({ key: checkName(key, 'key'), json: toJson(value, 'value') })
  }

  async delete(key: string): Promise<void> {
    await this.#write({ key: checkName(key, 'key'), json: null })
  }

  async list(query?: Query): Promise<Setting[]> {
    const checked = checkQuery(query)
    const rows = await (await this.#scope.open()).read((tables) => tables.list(table, checked))
    return rows.map((row) => ({ key: String(row.key), value: JSON.parse(String(row.json)) }))
  }

  subscribe(): Subscription<Setting[]>
  subscribe(key: string): Subscription<Json | Missing>
  subscribe(key?: string): Subscription<Setting[]> | Subscription<Json | Missing> {
    const { hub } = this.#scope
    if (key === undefined) return hub.live([table.name], () => this.list())
    return hub.live([table.name], () => this.get(key))
  }

  async #write(row: Stored): Promise<void> {
    const data = table.codec.encode(row)
    await (await this.#scope.open()).write(SET, data)
  }
}
