// A transaction is one operation: the rows that its author read, and the writes that depend on them.
import { EMPTY, equals } from '../../base/bytes.js'
import { hash } from '../../base/crypto.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import type { Table } from '../../schema/model-types.js'
import { isChangedUnseen, lengths, type Lengths } from '../../space/index.js'
import { read } from '../../store/layer.js'
import type { Plan } from '../../store/operation.js'
import { revisionOf, unpack } from '../../store/stored-row.js'
import { rowKey } from '../../store/tables.js'

export const TRANSACTION = '@cero/transaction'

/** `revision` and `content` are empty for a row that was not there. */
const readRow = e.framed(
  e.struct({ table: e.text, key: e.binary, revision: e.binary, content: e.bytes })
)
const write = e.framed(e.struct({ name: e.text, data: e.bytes }))

/** `seen` is how much of each writer the author had at its first read. */
export const transaction = e.struct({
  reads: e.list(readRow),
  writes: e.list(write),
  seen: lengths
})

export type ReadRow = e.Of<typeof readRow>
export type TransactionWrite = e.Of<typeof write>

export function noteRead(table: Table, key: string, value: Uint8Array | null): ReadRow {
  const content = value ? hash('row-content', unpack(value).bytes).subarray(0, 16) : EMPTY
  return { table: table.name, key, revision: value ? revisionOf(value) : '', content }
}

/**
 * The check that a row is as it was read. `seen` is given for a transaction of another version of
 * the app. This one may make other rows of the same log, which must not undo it. So then it takes a
 * write that the author had not seen.
 */
export function planRead(table: Table, then: ReadRow, seen: Lengths | null = null): Plan {
  const at = rowKey(table, then.key)
  return {
    reads: [at],
    async run({ tx, author }) {
      const now = noteRead(table, then.key, await read(tx.source, at))
      const signs = [now.revision === then.revision, equals(now.content, then.content)]
      if (signs.every(Boolean)) return
      if (
        seen &&
        (signs.some(Boolean) || !(await isChangedUnseen(tx.source, at, seen, author.deviceId)))
      )
        return
      const message = `A row of ${table.name} has changed since the transaction read it`
      throw CeroError.CONFLICT(message, { collection: table.name })
    }
  }
}

/** The checks come first, and then the writes. */
export function planTransaction(checks: Plan[], writes: Plan[]): Plan {
  const plans = [...checks, ...writes]
  return {
    reads: plans.flatMap((plan) => plan.reads),
    async run(context) {
      for (const plan of plans) await plan.run(context)
    }
  }
}
