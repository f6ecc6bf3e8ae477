import { CeroError } from '../../base/errors.js'
import type { Row, Table } from '../../schema/model-types.js'
import { read } from '../../store/layer.js'
import type { Context } from '../../store/operation.js'
import { unpack, type Stored } from '../../store/stored-row.js'
import { countKey, placeOf, type RowLocation } from '../../store/tables.js'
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

interface Write {
  place: RowLocation
  bytes: Uint8Array
  data: Row
}

/** Put, update and delete for one collection. Handlers and Local are `trusted`: no write rule binds them. */
export function tableRules(table: Table, trusted: boolean): RuleSet {
  const { codec, name } = table
  const rule = (
    decode: (data: Uint8Array) => Row,
    run: (context: Context, write: Write, before: Uint8Array | null) => Promise<void>
  ): Rule => ({
    decode,
    plan(bytes) {
      const data = decode(bytes)
      const place = placeOf(table, table.keyOf(data))
      return {
        reads: [place.at, countKey(table)],
        async run(context) {
          const before = await read(context.tx.source, place.at)
          if (!trusted) checkWrite(table, context, before && unpack(before))
          await run(context, { place, bytes, data }, before)
        }
      }
    }
  })
  return {
    [`${name}:put`]: rule(codec.decode, ({ tx, author }, { place, bytes, data }, before) =>
      tx.replace(place, before, bytes, data, table.write === 'author' ? author.memberId : null)
    ),
    [`${name}:update`]: rule(codec.decodePatch, async ({ tx }, { place, bytes }, before) => {
      if (!before)
        throw CeroError.NOT_FOUND(`${name} has no row with this key`, { collection: name })
      const merged = codec.merge(unpack(before).bytes, bytes)
      await tx.replace(place, before, merged, codec.decode(merged), null)
    }),
    [`${name}:delete`]: rule(codec.decodePatch, ({ tx }, { place }) => tx.delete(table, place.key))
  }
}
