// The operation that moves a row of an ordered collection. It names another row, and no position.
import { EMPTY } from '../../base/bytes.js'
import * as e from '../../base/encoding.js'
import { CeroError } from '../../base/errors.js'
import { isPlainObject } from '../../base/json.js'
import type { Row, Table } from '../../schema/model-types.js'

/** Where a row goes in an ordered collection. */
export type Place<Key = unknown> = 'first' | 'last' | { after: Key } | { before: Key }

/** `key` and `anchor` are patches with the fields of a key. */
const move = e.struct({
  key: e.bytes,
  side: e.oneOf(['first', 'last', 'before', 'after']),
  anchor: e.bytes
})

export type Move = { key: Row; to: Place<Row> }

export function encodeMove(table: Table, key: unknown, to: unknown): Uint8Array {
  const patchOf = (given: unknown): Uint8Array => table.codec.encodePatch(table.keyFields(given))
  if (!table.ordered) {
    const message = `${table.name} has no order of its own: register it with ordered: true`
    throw CeroError.INVALID_ARGUMENT(message, { collection: table.name })
  }
  if (to === 'first' || to === 'last')
    return e.encode(move, { key: patchOf(key), side: to, anchor: EMPTY })
  const given = isPlainObject(to)
    ? Object.entries(to).filter(([, value]) => value !== undefined)
    : []
  const [side, anchor] = given[0] ?? []
  if (given.length !== 1 || (side !== 'after' && side !== 'before')) {
    const message = "The place must be 'first', 'last', { after: key } or { before: key }"
    throw CeroError.INVALID_ARGUMENT(message, { field: 'place' })
  }
  return e.encode(move, { key: patchOf(key), side, anchor: patchOf(anchor) })
}

export function decodeMove({ codec }: Table, bytes: Uint8Array): Move {
  const { key, side, anchor } = e.decode(move, bytes)
  if (side === 'first' || side === 'last') return { key: codec.decodePatch(key), to: side }
  const row = codec.decodePatch(anchor)
  return { key: codec.decodePatch(key), to: side === 'after' ? { after: row } : { before: row } }
}
