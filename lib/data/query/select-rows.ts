// Reads the rows of a selection, by the route that the planner gives.
import { toBinary } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { LAST } from '../../schema/codecs/key-order.js'
import type { Bounds, Column, Row } from '../../schema/model-types.js'
import type { Pair } from '../../store/keyspace.js'
import { scanPages, type Source } from '../../store/layer.js'
import { placeOfRow } from '../../store/row-order.js'
import { positionOf, unpack } from '../../store/stored-row.js'
import { rowKey, Tables } from '../../store/tables.js'
import { holds, partIn } from './conditions.js'
import { planRoutes, type Route, type RouteOrder } from './planner.js'
import type { Selection } from './selection.js'

export interface Selected {
  /** Its key in the source. */
  at: string
  row: Row
  sort: string
}

/** A row that an entry led to, whether or not the selection wants it. */
interface Candidate {
  entry: string
  at: string
  value: Uint8Array
  row: Row
}

/** A stored row takes several times the memory of a decoded one, so a long list is read in pages. */
const PAGE = 2000
/** In pages of the query's size: how many entries make an index wide, and how far the sorted route is then tried. */
const TRIAL = { wide: 8, sorted: 32 }

const clamp = (range: Bounds, { gte, lt }: Partial<Bounds>): Bounds => ({
  gte: gte !== undefined && gte > range.gte ? gte : range.gte,
  lt: lt !== undefined && lt < range.lt ? lt : range.lt
})

/**
 * A null that `include` gave for a row that is gone would start the page among the rows that have no
 * reference. Any other null is the row's own, though the row may have got a reference since.
 */
async function withKeysOfAfter(source: Source, selection: Selection): Promise<Selection> {
  const { table, after, doubtful } = selection
  const [value] =
    after && doubtful.length > 0 ? await source.getMany([rowKey(table, table.keyOf(after))]) : []
  if (!value) return selection
  const [stored, start] = [table.codec.decode(unpack(value).bytes), { ...after }]
  for (const name of doubtful) {
    const { ref, part } = table.columns.get(name) as Column
    if (!ref || part?.isArray || stored[name] === null) continue
    const [referred] = await source.getMany([rowKey(ref, ref.parts[0].key(stored[name]))])
    if (!referred) start[name] = stored[name]
  }
  return selection.startingAfter(start)
}

/** One run of a selection on one state of the rows. */
export class RowSelector {
  readonly #source: Source
  readonly #selection: Selection
  /** The sort key of the row that the page starts after. */
  readonly after: string | null

  private constructor(source: Source, selection: Selection, after: string | null) {
    this.#source = source
    this.#selection = selection
    this.after = after
  }

  static async open(source: Source, given: Selection): Promise<RowSelector> {
    const selection = await withKeysOfAfter(source, given)
    const { after, table, isListOrder } = selection
    const position =
      after && isListOrder ? await placeOfRow(source, table, table.keyOf(after), 'after') : null
    return new RowSelector(source, selection, after && selection.sortKeyOf(after, position))
  }

  /** Null unless the selection wants the row with this stored value, its limit aside. */
  take(at: string, value: Uint8Array, row = this.#decode(value)): Selected | null {
    const selection = this.#selection
    if (!selection.matches(row)) return null
    const sort = selection.sortKeyOf(row, selection.isListOrder ? positionOf(value) : null)
    return this.after === null || selection.isBefore(this.after, sort) ? { at, row, sort } : null
  }

  sort(rows: Selected[]): Selected[] {
    return rows.sort((a, b) => (this.#selection.isBefore(a.sort, b.sort) ? -1 : 1))
  }

  async rows(): Promise<Selected[]> {
    const { limit } = this.#selection
    if (limit === 0) return []
    const { best, sorted } = planRoutes(this.#selection)
    if (best.order) return (await this.#inOrder(best, best.order, Infinity)) as Selected[]
    if (sorted?.order && limit < PAGE && (await this.#isWide(best, TRIAL.wide * limit))) {
      const found = await this.#inOrder(sorted, sorted.order, TRIAL.sorted * limit)
      if (found) return found
    }
    let rows: Selected[] = []
    for await (const some of this.#unordered(best)) {
      rows.push(...some)
      if (rows.length > PAGE + 2 * limit) rows = this.sort(rows).slice(0, limit)
    }
    return this.sort(rows).slice(0, limit)
  }

  async count(): Promise<number> {
    const { table, conditions, terms, range, limit } = this.#selection
    const isPlain = conditions.length + terms.length === 0 && this.after === null
    if (isPlain && !range) return new Tables(this.#source).count(table, { limit })
    const { best } = planRoutes(this.#selection)
    let count = 0
    const isCounted = isPlain && !range?.index?.parts.some(({ isArray }) => isArray)
    for await (const some of isCounted
      ? this.#entries(best, best.ranges[0], PAGE)
      : this.#unordered(best)) {
      count += some.length
      if (count >= limit) return limit
    }
    return count
  }

  #decode(value: Uint8Array): Row {
    return this.#selection.table.codec.decode(unpack(value).bytes)
  }

  #entries(
    { prefix }: Route,
    { gte, lt }: Bounds,
    size: number,
    reverse = false
  ): AsyncGenerator<Pair[]> {
    return scanPages(this.#source, { gte: prefix + gte, lt: prefix + lt, reverse }, size, PAGE)
  }

  async #isWide({ prefix, ranges }: Route, count: number): Promise<boolean> {
    const scans = ranges.map(({ gte, lt }) =>
      this.#source.scan({ gte: prefix + gte, lt: prefix + lt, limit: count })
    )
    return (await Promise.all(scans)).flat().length >= count
  }

  async #load({ hasRows, prefix }: Route, page: Pair[]): Promise<Candidate[]> {
    const { table } = this.#selection
    const keys = page.map(([at, value]) => (hasRows ? at : rowKey(table, toBinary(value))))
    const values = hasRows ? page.map(([, value]) => value) : await this.#source.getMany(keys)
    return values.map((value, i) => {
      if (!value) throw CeroError.CORRUPT('An index names a row that is not there')
      return {
        entry: page[i][0].slice(prefix.length),
        at: keys[i],
        value,
        row: this.#decode(value)
      }
    })
  }

  #wanted(candidates: Candidate[]): Selected[] {
    return candidates
      .map(({ at, value, row }) => this.take(at, value, row))
      .filter((one) => one !== null)
  }

  async *#unordered(route: Route): AsyncGenerator<Selected[]> {
    // Several words, or items, may lead to one row.
    const seen = new Set<string>()
    const isNew = ([, key]: Pair): boolean => seen.size < seen.add(toBinary(key)).size
    for (const range of route.ranges) {
      for await (const page of this.#entries(route, range, 256))
        yield this.#wanted(await this.#load(route, route.hasRows ? page : page.filter(isNew)))
    }
  }

  /** Null if the page is not full after `most` rows have been looked at. */
  async #inOrder(route: Route, order: RouteOrder, most: number): Promise<Selected[] | null> {
    const selection = this.#selection
    const isRepeated = selection.range?.index?.parts.some(({ isArray }) => isArray)
    const rows: Selected[] = []
    let looked = 0
    for await (const page of this.#pagesInOrder(route, order)) {
      const firsts = isRepeated
        ? page.filter(({ entry, row }) => entry === selection.entryOf(row))
        : page
      const wanted = this.#wanted(firsts)
      rows.push(...(order.isDescending ? this.sort(wanted) : wanted))
      if (rows.length >= selection.limit) return rows.slice(0, selection.limit)
      if ((looked += page.length) >= most) return null
    }
    return rows
  }

  /** Each page comes after the one before. A descending one has yet to be sorted in itself. */
  async *#pagesInOrder(route: Route, order: RouteOrder): AsyncGenerator<Candidate[]> {
    const { reverse, limit } = this.#selection
    const size = Math.min(limit + 1, PAGE)
    const isBackward = reverse !== order.isDescending
    const past = (range: Bounds, tie: string): Bounds =>
      clamp(range, isBackward ? { lt: tie } : { gte: tie + LAST })
    let [range] = route.ranges
    let [tie, from] = this.#startOf(route, order)
    if (!order.parts && from !== null) range = clamp(range, reverse ? { lt: from } : { gte: from })
    for (;;) {
      if (tie !== null) {
        // The entries of one value, in the order of their keys.
        const tied = clamp(range, { gte: tie, lt: tie + LAST })
        const rest = from === null ? tied : clamp(tied, reverse ? { lt: from } : { gte: from })
        for await (const page of this.#entries(route, rest, size, reverse))
          yield this.#load(route, page)
        range = past(range, tie)
        tie = from = null
      }
      for await (const page of this.#entries(route, range, size, isBackward)) {
        const candidates = await this.#load(route, page)
        if (!order.isDescending || page.length < size) yield candidates
        else {
          // The last value may have more entries, which come before those of it that are here.
          const last = (tie = this.#tieOf(order, candidates[candidates.length - 1].row))
          yield candidates.filter(({ entry }) => !entry.startsWith(last))
          break
        }
      }
      if (tie === null) return
    }
  }

  /** What the entries start with of all rows that `orderBy` ties with this one. */
  #tieOf({ parts, fixed }: RouteOrder, row: Row): string {
    const { table } = this.#selection
    return (parts ?? [])
      .map((part, i) => fixed[i] ?? partIn(table, part, row[part.name], 'after'))
      .join('')
  }

  /** Where `after` lets the reading start: among which ties, and at which entry. */
  #startOf({ index }: Route, order: RouteOrder): [tie: string | null, entry: string | null] {
    const { after, table, orderBy, conditions } = this.#selection
    if (!after || !order.parts) return [null, this.after]
    // A row that the conditions leave out may sort anywhere. Then every entry is looked at.
    const sorting = [...orderBy.map(({ part }) => part), ...table.parts].map(({ name }) => name)
    if (
      conditions.some((one) => one.among && sorting.includes(one.column.name) && !holds(one, after))
    )
      return [null, null]
    const tie = this.#tieOf(order, after)
    const keys = order.ties.map((part) => partIn(table, part, after[part.name], 'after'))
    // An entry of a unique index may end before the key.
    return [tie, index?.unique ? null : tie + keys.join('')]
  }
}
