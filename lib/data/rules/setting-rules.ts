import { checkName } from '../../base/args.js'
import { fromJson } from '../../base/json.js'
import { builtinModel } from '../../schema/index.js'
import { countKey, rowKey } from '../../store/tables.js'
import { builtIn, type RuleSet } from './rule.js'

/** With no `json`, the operation deletes the setting. */
export type SettingRow = { key: string; json: string | null }

export const SET_SETTING = '@cero/set-setting'
export const settingsTable = builtinModel('local').table('settings')

export const settingRules: RuleSet = {
  [SET_SETTING]: builtIn<SettingRow>(settingsTable.codec, {
    check({ key, json }) {
      checkName(key, 'key')
      if (json !== null) fromJson(json, 'value')
    },
    reads: (row) => [rowKey(settingsTable, settingsTable.keyOf(row)), countKey(settingsTable)],
    run: (row, { tx }, bytes) =>
      row.json === null
        ? tx.delete(settingsTable, settingsTable.keyOf(row))
        : tx.put(settingsTable, bytes, row)
  })
}
