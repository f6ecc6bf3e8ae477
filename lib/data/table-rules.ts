import { CeroError } from '../base/errors.js'
import type { Row, Table } from '../schema/types.js'
import type { Context } from '../store/operation.js'
import { countKey, rowKey, type Stored } from '../store/tables.js'
import { needRole, type Rule, type RuleSet } from './rule.js'

function checkWrite(table: Table, { author }: Context, old: Stored | null): void {
  const what = `Writing to ${table.name}`
  if (table.write === 'handlers') {
    throw CeroError.PERMISSION_DENIED(`Only handlers write to ${table.name}: dispatch an operation`)
  }
  if (table.write !== 'author') return needRole(author, table.write, what)
  const foreign = old !== null && old.creator !== author.memberId
  needRole(author, foreign ? 'admin' : 'member', foreign ? "Changing another member's row" : what)
}

/** Put, update and delete for one collection. Handlers and Local are `trusted`: no write rule binds them. */
export function tableRules(table: Table, trusted: boolean): RuleSet {
  const { codec, name } = table
  const rule = (
    decode: (data: Uint8Array) => Row,
    run: (context: Context, bytes: Uint8Array, data: Row, old: Stored | null) => Promise<void>
  ): Rule => ({
    decode,
    plan(bytes) {
      const data = decode(bytes)
      const key = table.keyOf(data)
      return {
        reads: [rowKey(table, key), countKey(table)],
        async run(context) {
          const old = await context.tx.stored(table, key)
          if (!trusted) checkWrite(table, context, old)
          await run(context, bytes, data, old)
        }
      }
    }
  })
  return {
    [`${name}:put`]: rule(codec.decode, ({ tx, author }, bytes, row) =>
      tx.put(table, bytes, row, table.write === 'author' ? author.memberId : null)
    ),
    [`${name}:update`]: rule(codec.decodePatch, async ({ tx }, patch, _, old) => {
      if (!old) throw CeroError.NOT_FOUND(`${name} has no row with this key`, { collection: name })
      const bytes = codec.merge(old.bytes, patch)
      await tx.put(table, bytes, codec.decode(bytes))
    }),
    [`${name}:delete`]: rule(codec.decodePatch, ({ tx }, _, key) =>
      tx.delete(table, table.keyOf(key))
    )
  }
}
