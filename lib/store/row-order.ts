// The order of an ordered collection. Each row has a position, a fractional index that the device
// works out as it applies the log. No position is ever sent, so two rows never get the same one.
//
//   i <collection> | o 0 <position>   the row's key
//   i <collection> | g 0 <position>   the key of a row that is gone
//   i <collection> | w 0 <key>        the position of a row that is gone
//   i <collection> | e 0              the last position that was given out
//
// A row that is gone keeps its place, so that a move or a page can still start from it.
import { generateKeyBetween, generateNKeysBetween } from 'fractional-indexing'
import { fromBinary, toBinary } from '../base/bytes.js'
import { CeroError } from '../base/errors.js'
import type { Bounds, Table } from '../schema/model-types.js'
import { under } from './keyspace.js'
import { read, type Layer, type Source } from './layer.js'
import { notesOf, pack, positionOf, unpack } from './stored-row.js'
import { rowKey } from './tables.js'

/** The anchor is a row's key. */
export type Destination = { side: 'first' | 'last' } | { side: 'before' | 'after'; anchor: string }

/** Moves into one gap lengthen its positions. Past `most`, all that share `shared` characters get new ones. */
const LENGTH = { most: 128, shared: 32 }
const KINDS = ['o', 'g'] as const

type Kind = (typeof KINDS)[number]

const keyOf = (table: string, kind: Kind | 'w' | 'e', rest = ''): string =>
  `i${table}|${kind}\0${rest}`

/** What the entries start with that list the rows of a table in their order. */
export const orderPrefix = (table: string): string => keyOf(table, 'o')

export const endKey = (table: Table): string => keyOf(table.name, 'e')

export const formerKey = (table: Table, key: string): string => keyOf(table.name, 'w', key)

/** Where a row is, or was until it was deleted. Null if it has no place. */
export async function findPlace(source: Source, table: Table, key: string): Promise<string | null> {
  const value = await read(source, rowKey(table, key))
  const former = value ? null : await read(source, formerKey(table, key))
  return value ? positionOf(value) : former && toBinary(former)
}

/** Throws if it has none. `field` is the argument that named the row. */
export async function placeOfRow(
  source: Source,
  table: Table,
  key: string,
  field: string
): Promise<string> {
  const position = await findPlace(source, table, key)
  if (position) return position
  throw CeroError.NOT_FOUND(`${field} names no row of ${table.name}`, {
    collection: table.name,
    field
  })
}

/** Changes the order of one table, within a layer. */
export class RowOrder {
  readonly #layer: Layer
  readonly #table: Table

  constructor(layer: Layer, table: Table) {
    this.#layer = layer
    this.#table = table
  }

  /** Gives a new row the last place. The caller stores the position with the row. */
  async append(key: string): Promise<string> {
    const former = await read(this.#layer, formerKey(this.#table, key))
    if (former) {
      this.#layer.set(formerKey(this.#table, key), null, former)
      this.#remove('g', toBinary(former), key)
    }
    const end = await read(this.#layer, endKey(this.#table))
    const position = generateKeyBetween(end && toBinary(end), null)
    this.#layer.set(endKey(this.#table), fromBinary(position), end)
    this.#add('o', position, key)
    return position
  }

  /** Gives the last place to a row that was stored before its table was ordered. */
  async adopt(key: string): Promise<void> {
    await this.#store('o', key, await this.append(key))
  }

  /** To be called when the row with this stored value is deleted. */
  leave(key: string, value: Uint8Array): void {
    const position = positionOf(value)
    if (!position) return
    this.#remove('o', position, key)
    this.#add('g', position, key)
    this.#layer.set(formerKey(this.#table, key), fromBinary(position), null)
  }

  /** The row has to be there. */
  async move(key: string, to: Destination): Promise<void> {
    if ('anchor' in to && to.anchor === key) return
    const from = await placeOfRow(this.#layer, this.#table, key, 'key')
    const position = to.side === 'last' ? await this.append(key) : await this.#insert(key, to)
    this.#remove('o', from, key)
    await this.#store('o', key, position)
    if (position.length > LENGTH.most) await this.#shorten(position.slice(0, LENGTH.shared))
  }

  async #insert(key: string, to: Destination): Promise<string> {
    const anchor =
      'anchor' in to ? await placeOfRow(this.#layer, this.#table, to.anchor, to.side) : null
    const low = to.side === 'before' && anchor ? await this.#below(anchor) : anchor
    const high = to.side === 'before' ? anchor : await this.#above(anchor ? `${anchor}\0` : '')
    if (high === null) return this.append(key)
    const position = generateKeyBetween(low, high)
    this.#add('o', position, key)
    return position
  }

  async #shorten(shared: string): Promise<void> {
    const range = under(shared)
    const crowded = await this.#places(range)
    const [low, high] = [await this.#below(range.gte), await this.#above(range.lt)]
    const positions = generateNKeysBetween(low, high, crowded.length)
    for (const { kind, position, key } of crowded) this.#remove(kind, position, key)
    for (const [i, { kind, key }] of crowded.entries()) {
      this.#add(kind, positions[i], key)
      await this.#store(kind, key, positions[i])
    }
    if (high !== null) return
    const end = endKey(this.#table)
    this.#layer.set(end, fromBinary(positions[positions.length - 1]), await read(this.#layer, end))
  }

  async #store(kind: Kind, key: string, position: string): Promise<void> {
    const at = kind === 'o' ? rowKey(this.#table, key) : formerKey(this.#table, key)
    const before = await read(this.#layer, at)
    if (!before) throw CeroError.CORRUPT('An order names a row that is not there')
    const value =
      kind === 'o'
        ? pack({ ...notesOf(before), position }, unpack(before).bytes)
        : fromBinary(position)
    this.#layer.set(at, value, before)
  }

  async #below(position: string): Promise<string | null> {
    return (await this.#places({ gte: '', lt: position }, 1, true)).at(-1)?.position ?? null
  }

  async #above(position: string): Promise<string | null> {
    return (await this.#places({ gte: position, lt: '\xff' }, 1))[0]?.position ?? null
  }

  /** Of the rows and of those that are gone, in order. `limit` counts each kind. */
  async #places(
    { gte, lt }: Bounds,
    limit?: number,
    reverse?: boolean
  ): Promise<{ kind: Kind; position: string; key: string }[]> {
    const scans = KINDS.map(async (kind) => {
      const prefix = keyOf(this.#table.name, kind)
      const pairs = await this.#layer.scan({ gte: prefix + gte, lt: prefix + lt, limit, reverse })
      return pairs.map(([at, key]) => ({
        kind,
        position: at.slice(prefix.length),
        key: toBinary(key)
      }))
    })
    return (await Promise.all(scans)).flat().toSorted((a, b) => (a.position < b.position ? -1 : 1))
  }

  #add(kind: Kind, position: string, key: string): void {
    this.#layer.set(keyOf(this.#table.name, kind, position), fromBinary(key), null)
  }

  #remove(kind: Kind, position: string, key: string): void {
    this.#layer.set(keyOf(this.#table.name, kind, position), null, fromBinary(key))
  }
}
