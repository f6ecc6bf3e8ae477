// The operation with which an import fills a collection that only handlers may write to.
import * as e from '../../base/encoding.js'
import type { Plan } from '../../store/operation.js'
import { needRole } from './rule.js'

export const IMPORT_ROW = '@cero/import-row'

export const importedRow = e.struct({ table: e.text, row: e.bytes })

/** `put` goes past the `write` rule. So it takes an owner, whose snapshot could hold any row too. */
export function planImport(put: Plan): Plan {
  return {
    ...put,
    async run(context) {
      needRole(context.author, 'owner', 'Importing')
      return put.run(context)
    }
  }
}
