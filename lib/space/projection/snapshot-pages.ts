// The rows of a space as pages, with what it takes to go on from them. Append only.
import { EMPTY, fromBinary, toBinary } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { isBuiltIn } from '../../schema/spec-data.js'
import { under, type Pair } from '../../store/keyspace.js'
import { scanPages, type Source } from '../../store/layer.js'
import type { Condenser } from '../../store/operation.js'
import { orderPrefix } from '../../store/row-order.js'
import { revisionOf, unpack } from '../../store/stored-row.js'
import { countKey, rowKey, Tables } from '../../store/tables.js'
import { KEY } from './layout.js'

/** Only a built-in table has `key`: the app's spec gives that of any other row. Only those have a `revision`. */
const row = e.struct({
  key: e.bytes,
  creator: e.optional(e.text),
  bytes: e.bytes,
  revision: e.binary
})
const numbers = e.struct({ items: e.list(e.struct({ name: e.text, value: e.uint })) })

export const snapshotPage = e.union({
  rows: e.struct({ table: e.text, rows: e.list(row) }),
  /** By origin: the highest sequence number that has had its turn. */
  origins: numbers,
  /** By writer: how much of its log has been seen. */
  writers: numbers,
  /** The ids of the operations that their authors withdrew. */
  cancelled: e.struct({ ids: e.list(e.text) })
})

/** The operations that the log turned down, with the code of each one's error. */
export const failuresPage = e.list(e.struct({ id: e.text, code: e.text }))

export type SnapshotPage = e.Of<typeof snapshotPage>
type PageRow = e.Of<typeof row>

const PAGE_BYTES = 64 * 1024
/** How many keys are read at once. */
const READ = { rows: 256, others: 2048 }

async function* scan(source: Source, prefix: string, size = READ.others): AsyncGenerator<Pair[]> {
  for await (const pairs of scanPages(source, under(prefix), size))
    yield pairs.map(([key, value]) => [key.slice(prefix.length), value])
}

/** By table: how many rows it has. */
export async function rowCounts(source: Source): Promise<Map<string, number>> {
  const counts = await source.scan(under(countKey({ name: '' })))
  return new Map(counts.map(([key, value]) => [key.slice(1), e.decode(e.uint, value)]))
}

/** An ordered table's come in their order, which is all that a snapshot keeps of their positions. */
async function* rowsOf(source: Source, name: string): AsyncGenerator<PageRow[]> {
  const table = { name }
  const isOrdered = (await source.scan({ ...under(orderPrefix(name)), limit: 1 })).length > 0
  for await (const pairs of scan(
    source,
    isOrdered ? orderPrefix(name) : rowKey(table, ''),
    READ.rows
  )) {
    const values = isOrdered
      ? await source.getMany(pairs.map(([, key]) => rowKey(table, toBinary(key))))
      : pairs.map(([, value]) => value)
    yield values.map((value, i) => {
      if (!value) throw CeroError.CORRUPT('An order names a row that is not there')
      return isBuiltIn(name)
        ? { key: fromBinary(pairs[i][0]), ...unpack(value), revision: '' }
        : { key: EMPTY, ...unpack(value), revision: revisionOf(value) }
    })
  }
}

async function* paginate(
  table: string,
  source: AsyncIterable<PageRow[]>
): AsyncGenerator<SnapshotPage> {
  let [rows, size] = [[] as PageRow[], 0]
  for await (const some of source) {
    for (const one of some) {
      rows.push(one)
      size +=
        one.key.length + one.bytes.length + (one.creator?.length ?? 0) + one.revision.length + 4
      if (size < PAGE_BYTES) continue
      yield { type: 'rows', table, rows }
      ;[rows, size] = [[], 0]
    }
  }
  if (rows.length > 0) yield { type: 'rows', table, rows }
}

/** All that a projection needs to go on from `source`, and nothing of how it got there. */
export async function* pagesOf(
  source: Source,
  condenser?: Condenser
): AsyncGenerator<SnapshotPage> {
  for (const table of (await rowCounts(source)).keys()) {
    if (!condenser?.tables.includes(table)) yield* paginate(table, rowsOf(source, table))
  }
  for await (const { table, rows } of condenser?.condense(new Tables(source)) ?? []) {
    for (const one of rows) {
      const packed = {
        key: fromBinary(table.keyOf(one)),
        creator: null,
        revision: '',
        bytes: table.codec.encode(one)
      }
      yield { type: 'rows', table: table.name, rows: [packed] }
    }
  }
  for (const [type, prefix] of [
    ['origins', KEY.highest('')],
    ['writers', KEY.seen('')]
  ] as const) {
    for await (const pairs of scan(source, prefix))
      yield {
        type,
        items: pairs.map(([name, value]) => ({ name, value: e.decode(e.uint, value) }))
      }
  }
  for await (const pairs of scan(source, KEY.cancelled('')))
    yield { type: 'cancelled', ids: pairs.map(([id]) => id) }
}

/** Those that their authors have withdrawn are left out, since they know. */
export async function* failuresOf(source: Source): AsyncGenerator<Uint8Array> {
  for await (const pairs of scan(source, KEY.refused(''))) {
    const marks = await source.getMany(pairs.map(([id]) => KEY.cancelled(id)))
    const items = pairs.flatMap(([id, code], i) =>
      marks[i] ? [] : { id, code: e.decode(e.text, code) }
    )
    if (items.length > 0) yield e.encode(failuresPage, items)
  }
}
