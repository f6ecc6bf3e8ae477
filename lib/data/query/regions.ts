// Where a row has to lie to enter a live query: ranges of keys, as if there were an index for just
// that query. Queries of one shape share an axis, so one look-up finds those that a row can enter.
import { ABSENT } from '../../schema/codecs/key-order.js'
import type { Bounds, Column, Row } from '../../schema/model-types.js'
import { entryPrefixesIn, entryPrefixOf } from '../../schema/word-index.js'
import { positionOf } from '../../store/stored-row.js'
import type { Condition } from './conditions.js'
import type { Selection } from './selection.js'

export interface Axis {
  /** Within a table, axes of one name give the same keys. */
  name: string
  keysOf(row: Row, stored: Uint8Array): string[]
}

/** It may hold rows that the query does not want, and holds every row that it does. */
export interface Region {
  axis: Axis
  ranges: Bounds[]
}

/** The sort keys of the row that a page starts after, and of the last that was read. Null is no bound. */
export interface Page {
  after: string | null
  edge: string | null
}

/** Keys have one character a byte, so this is beyond them all. */
const END = '\u0100'
/** Several `in` multiply, and are used only up to this many ranges. */
const MOST_RANGES = 256

const joined = (starts: string[], ends: string[]): string[] =>
  starts.flatMap((start) => ends.map((end) => start + end))

function keysIn({ name, part }: Column, row: Row): string[] {
  const value = row[name]
  if (!part || value === null) return [ABSENT]
  return part.isArray ? (value as unknown[]).map((item) => part.key(item)) : [part.key(value)]
}

/** What comes after the fields that must have given values. */
function narrowest(selection: Selection, { after, edge }: Page): Axis & Bounds {
  const { table, terms, searched, range, conditions, orderBy, isListOrder, reverse } = selection
  if (terms.length > 0) {
    const gte = entryPrefixOf(terms.reduce((a, b) => (b.length > a.length ? b : a)))
    return { name: 'words', keysOf: (row) => entryPrefixesIn(row, searched), gte, lt: gte + END }
  }
  if (range && (range.index || edge === null)) {
    const { index, gte, lt } = range
    const keysOf = (row: Row): string[] => (index ? index.keysOf(row) : [table.keyOf(row)])
    return { name: `range ${index?.name ?? ''}`, keysOf, gte, lt }
  }
  const { column, within } = conditions.find((one) => one.within) ?? {}
  if (column && within && edge === null)
    return { name: `field ${column.name}`, keysOf: (row) => keysIn(column, row), ...within }
  const [first, last] = reverse ? [edge, after] : [after, edge]
  const order = orderBy.map(({ part, isDescending }) => [part.name, isDescending])
  return {
    name: isListOrder ? 'list' : `order ${JSON.stringify(order)}`,
    keysOf: (row, stored) => [selection.sortKeyOf(row, positionOf(stored))],
    gte: first ?? '',
    lt: last === null ? END : last + END
  }
}

export function regionOf(selection: Selection, page: Page): Region {
  const { name, keysOf, gte, lt } = narrowest(selection, page)
  const columns: Column[] = []
  let starts = ['']
  // A row has a key for each word or item, and two such factors would multiply.
  let hasSeveral = selection.terms.length > 0 || !!selection.range?.index
  const byName = (a: Condition, b: Condition): number => (a.column.name < b.column.name ? -1 : 1)
  for (const { column, among } of selection.conditions.toSorted(byName)) {
    const isArray = column.part?.isArray ?? false
    if (!among || (isArray && hasSeveral)) continue
    if (starts.length > 1 && among.size > 1 && starts.length * among.size > MOST_RANGES) continue
    hasSeveral ||= isArray
    columns.push(column)
    starts = joined(starts, [...among])
  }
  const axis: Axis = {
    name: JSON.stringify([name, ...columns.map((column) => column.name)]),
    keysOf: (row, stored) =>
      [...columns.map((column) => keysIn(column, row)), keysOf(row, stored)].reduce(joined)
  }
  return { axis, ranges: starts.map((start) => ({ gte: start + gte, lt: start + lt })) }
}

/** The regions on one axis, each with its owner. */
export class RegionIndex<Owner> {
  readonly #axis: Axis
  readonly #ranges = new Map<Owner, Bounds[]>()
  /** By `gte`, each with the greatest `lt` up to it. Null until the next look-up after a change. */
  #sorted: (Bounds & { owner: Owner; reach: string })[] | null = null

  constructor(axis: Axis) {
    this.#axis = axis
  }

  get isEmpty(): boolean {
    return this.#ranges.size === 0
  }

  set(owner: Owner, ranges: Bounds[]): void {
    this.#ranges.set(owner, ranges)
    this.#sorted = null
  }

  delete(owner: Owner): void {
    this.#ranges.delete(owner)
    this.#sorted = null
  }

  /** Adds to `found` the owners of the regions that the row lies in. */
  find(row: Row, stored: Uint8Array, found: Set<Owner>): void {
    const sorted = (this.#sorted ??= this.#sort())
    for (const key of this.#axis.keysOf(row, stored)) {
      let [low, high] = [0, sorted.length]
      while (low < high) {
        const middle = (low + high) >> 1
        if (sorted[middle].gte <= key) low = middle + 1
        else high = middle
      }
      for (let at = low - 1; at >= 0 && key < sorted[at].reach; at--)
        if (key < sorted[at].lt) found.add(sorted[at].owner)
    }
  }

  #sort(): (Bounds & { owner: Owner; reach: string })[] {
    let reach = ''
    return [...this.#ranges]
      .flatMap(([owner, ranges]) => ranges.map(({ gte, lt }) => ({ gte, lt, owner })))
      .sort((a, b) => (a.gte < b.gte ? -1 : a.gte > b.gte ? 1 : 0))
      .map(({ gte, lt, owner }) => ({ gte, lt, owner, reach: (reach = lt > reach ? lt : reach) }))
  }
}
