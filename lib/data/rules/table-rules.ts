import { CeroError } from '../../base/errors.js'
import type { Row, Table } from '../../schema/model-types.js'
import { read } from '../../store/layer.js'
import type { Context } from '../../store/operation.js'
import { endKey, findPlace, formerKey, RowOrder, type Destination } from '../../store/row-order.js'
import { unpack, type Stored } from '../../store/stored-row.js'
import { countKey, placeOf, rowKey, type RowLocation } from '../../store/tables.js'
import { decodeMove, type Move } from './moves.js'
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

export function destinationOf(table: Table, to: Move['to']): Destination {
  if (typeof to === 'string') return { side: to }
  return 'after' in to
    ? { side: 'after', anchor: table.keyOf(to.after) }
    : { side: 'before', anchor: table.keyOf(to.before) }
}

const trustedRules = new WeakMap<Table, RuleSet>()

/** The rule of a write to `table`, which no `write` rule binds. */
export function trustedRule(table: Table, name: string): Rule {
  const rules = trustedRules.get(table) ?? tableRules(table, true)
  trustedRules.set(table, rules)
  return rules[name]
}

/** Put, update, delete and move for one collection. Handlers and Local are `trusted`: no write rule binds them. */
export function tableRules(table: Table, trusted: boolean): RuleSet {
  const { codec, name } = table
  const rule = (
    decode: (data: Uint8Array) => Row,
    run: (context: Context, write: Write, before: Uint8Array | null) => Promise<void>,
    fieldsOf = (data: Row): Row => data
  ): Rule => ({
    decode,
    rowOf: (bytes) => rowKey(table, table.keyOf(fieldsOf(decode(bytes)))),
    plan(bytes) {
      const data = decode(bytes)
      const place = placeOf(table, table.keyOf(fieldsOf(data)))
      const reads = [place.at, countKey(table)]
      if (table.ordered) reads.push(endKey(table), formerKey(table, place.key))
      return {
        reads,
        async run(context) {
          const before = await read(context.tx.source, place.at)
          if (!trusted) checkWrite(table, context, before && unpack(before))
          await run(context, { place, bytes, data }, before)
        }
      }
    }
  })
  const missing = (): CeroError =>
    CeroError.NOT_FOUND(`${name} has no row with this key`, { collection: name })
  const rules = {
    [`${name}:put`]: rule(codec.decode, ({ tx, author }, { place, bytes, data }, before) =>
      tx.replace(place, before, bytes, data, table.write === 'author' ? author.memberId : null)
    ),
    [`${name}:update`]: rule(codec.decodePatch, async ({ tx }, { place, bytes }, before) => {
      if (!before) throw missing()
      const merged = codec.merge(unpack(before).bytes, bytes)
      await tx.replace(place, before, merged, codec.decode(merged), null)
    }),
    [`${name}:delete`]: rule(codec.decodePatch, ({ tx }, { place }) => tx.delete(table, place.key))
  }
  if (!table.ordered) return rules
  rules[`${name}:move`] = rule(
    (bytes) => decodeMove(table, bytes),
    async ({ tx, isCall }, { place, data }, before) => {
      if (!before) throw missing()
      const to = destinationOf(table, (data as Move).to)
      // A merge, a compaction or a migration may take the other row's place away. This one then stays.
      if (!trusted && !isCall && 'anchor' in to && !(await findPlace(tx.source, table, to.anchor)))
        return
      await new RowOrder(tx.source, table).move(place.key, to)
    },
    (data) => (data as Move).key
  )
  return rules
}
