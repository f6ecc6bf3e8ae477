import type { Subscription } from '../../async/subscription.js'
import { checkName } from '../../base/args.js'
import { toJson, type Json } from '../../base/json.js'
import type { Query } from '../../schema/model-types.js'
import { checkQuery } from '../../store/tables.js'
import { followRow } from '../query/row-watchers.js'
import { SET_SETTING, settingsTable as table, type SettingRow } from '../rules/setting-rules.js'
import type { Scope } from '../scope.js'

/** One setting, as it is listed. */
export interface Setting {
  /** Its name. */
  key: string
  /** What was last set. */
  value: Json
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

  /** The value. A missing one is null in `cero.settings`, and undefined elsewhere. */
  async get(key: string): Promise<Json | Missing> {
    checkName(key, 'key')
    const row = await (await this.#scope.open()).read((tables) => tables.get(table, { key }))
    return row ? JSON.parse(String(row.json)) : this.#missing
  }

  /** Stores a JSON value of up to 1 MiB. */
  async set(key: string, value: unknown): Promise<void> {
    await this.#write({ key: checkName(key, 'key'), json: toJson(value, 'value') })
  }

  /** Removes the setting, if it is there. */
  async delete(key: string): Promise<void> {
    await this.#write({ key: checkName(key, 'key'), json: null })
  }

  /** The settings, by key. */
  async list(query?: Query): Promise<Setting[]> {
    const checked = checkQuery(query)
    const rows = await (await this.#scope.open()).read((tables) => tables.list(table, checked))
    return rows.map((row) => ({ key: String(row.key), value: JSON.parse(String(row.json)) }))
  }

  /** All settings, and again after each change. */
  subscribe(): Subscription<Setting[]>
  /** One value, and again after each change. */
  subscribe(key: string): Subscription<Json | Missing>
  subscribe(key?: string): Subscription<Setting[]> | Subscription<Json | Missing> {
    const { hub } = this.#scope
    if (key === undefined) return hub.live([table.name], () => this.list())
    return followRow(
      hub,
      table,
      () => ({ key: checkName(key, 'key') }),
      () => this.get(key)
    )
  }

  async #write(row: SettingRow): Promise<void> {
    const data = table.codec.encode(row)
    await (await this.#scope.open()).write(SET_SETTING, data)
  }
}
