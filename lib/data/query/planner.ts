// Chooses the entries to read for a selection: those of an index, of the list order, or the rows themselves.
import { LAST } from '../../schema/codecs/key-order.js'
import type { Bounds, Entries, KeyPart } from '../../schema/model-types.js'
import { entryPrefixOf } from '../../schema/word-index.js'
import { orderPrefix } from '../../store/row-order.js'
import { indexKey, rowKey } from '../../store/tables.js'
import type { Condition } from './conditions.js'
import type { Selection } from './selection.js'

export interface Route {
  /** Null for the rows themselves, and for the list order. */
  index: Pick<Entries, 'name' | 'unique'> | null
  /** What all its keys start with. */
  prefix: string
  /** Whether its values are rows, and not their keys. */
  hasRows: boolean
  /** After `prefix`. */
  ranges: Bounds[]
  /** How much it narrows: 0 is not at all. */
  score: number
  /** Set if its entries come in the order of the selection, or in the opposite. */
  order: RouteOrder | null
}

export interface RouteOrder {
  /** The parts of an entry up to the last field of `orderBy`. Null if an entry is its own sort key. */
  parts: readonly KeyPart[] | null
  /** The parts that follow those, and break ties. */
  ties: readonly KeyPart[]
  /** The start of every entry, which conditions on the leading parts have fixed. */
  fixed: string[]
  /** The fields of `orderBy` run against the entries, while the keys that break ties run with them. */
  isDescending: boolean
}

export interface Routes {
  best: Route
  /** One that needs no sorting, for when `best` turns out to narrow little. */
  sorted: Route | null
}

const ALL: Bounds = { gte: '', lt: LAST }
const AS_IS: RouteOrder = { parts: null, ties: [], fixed: [], isDescending: false }
/** Several `in`s multiply, and each range is a trip to the disk. */
const MOST_RANGES = 256
const SCORE = { range: 1, several: 2, words: 3, value: 4, row: 1000 }

const isSamePart = (a: KeyPart, b: KeyPart): boolean => a.name === b.name && a.folded === b.folded

function conditionOn({ conditions }: Selection, part: KeyPart): Condition | undefined {
  return conditions.find(({ column }) => column.part && isSamePart(column.part, part))
}

/** Null if the parts do not give the order. `fixed` has the values of the leading ones. */
function orderOf(
  selection: Selection,
  parts: readonly KeyPart[],
  fixed: string[]
): RouteOrder | null {
  if (selection.isListOrder) return null
  const varies = (part: KeyPart): boolean => conditionOn(selection, part)?.among?.size !== 1
  const fields = selection.orderBy.filter(({ part }) => varies(part))
  const ties = selection.table.parts.filter(
    (part) => varies(part) && !fields.some((field) => isSamePart(field.part, part))
  )
  const wanted = [...fields.map(({ part }) => part), ...ties]
  const rest = parts.slice(fixed.length)
  const isDescending = fields[0]?.isDescending ?? false
  const fits =
    rest.length === wanted.length &&
    rest.every((part, i) => isSamePart(part, wanted[i])) &&
    fields.every((field) => field.isDescending === isDescending)
  if (!fits) return null
  return { parts: parts.slice(0, fixed.length + fields.length), ties, fixed, isDescending }
}

/** Null if a row could be missed, or come twice. */
function routeBy(
  selection: Selection,
  { parts, fields }: { parts: readonly KeyPart[]; fields: readonly string[] },
  index: Route['index']
): Route | null {
  const isUnique = index?.unique ?? true
  let starts = ['']
  let [used, score] = [0, 0]
  const fixed: string[] = []
  // An entry of a unique index may end after its own fields.
  const usable = isUnique ? fields.length : parts.length
  for (; used < usable; used++) {
    const { among } = conditionOn(selection, parts[used]) ?? {}
    if (!among || starts.length * among.size > MOST_RANGES) break
    starts = starts.flatMap((start) => Array.from(among, (value) => start + value))
    score += among.size === 1 ? SCORE.value : SCORE.several
    if (among.size === 1) fixed.push(...among)
  }
  if (parts.slice(used).some(({ isArray }) => isArray)) return null
  const within = used < usable ? conditionOn(selection, parts[used])?.within : null
  if (within) score += SCORE.range
  if (isUnique && used > 0 && used === fields.length) score += SCORE.row
  const { gte, lt } = within ?? ALL
  return {
    index,
    prefix: index ? indexKey(index, '') : rowKey(selection.table, ''),
    hasRows: !index,
    ranges: starts.map((start) => ({ gte: start + gte, lt: start + lt })),
    score,
    order: fixed.length === used ? orderOf(selection, parts, fixed) : null
  }
}

export function planRoutes(selection: Selection): Routes {
  const { table, range, terms, orderBy } = selection
  if (range) {
    const { index, gte, lt } = range
    const isNarrow = gte !== ALL.gte || lt !== ALL.lt
    const prefix = index ? indexKey(index, '') : rowKey(table, '')
    const order = orderBy.length === 0 ? AS_IS : null
    return {
      best: {
        index,
        prefix,
        hasRows: !index,
        ranges: [{ gte, lt }],
        score: Number(isNarrow),
        order
      },
      sorted: null
    }
  }
  const routes = [
    routeBy(selection, table, null),
    ...table.indexes.map((index) => routeBy(selection, index, index))
  ].filter((route) => route !== null)
  if (selection.isListOrder) {
    const prefix = orderPrefix(table.name)
    routes.push({ index: null, prefix, hasRows: false, ranges: [ALL], score: 0, order: AS_IS })
  }
  if (table.search && terms.length > 0) {
    const start = entryPrefixOf(terms.reduce((a, b) => (b.length > a.length ? b : a)))
    const ranges = [{ gte: start, lt: start + LAST }]
    const prefix = indexKey(table.search, '')
    routes.push({
      index: table.search,
      prefix,
      hasRows: false,
      ranges,
      score: SCORE.words,
      order: null
    })
  }
  const ranked = routes.toSorted(
    (a, b) => b.score - a.score || Number(!!b.order) - Number(!!a.order)
  )
  return { best: ranked[0], sorted: ranked.find(({ order }) => order) ?? null }
}

/** How a query would be read. */
export interface Explanation {
  /** The full name of the index that is read. Null if that is the collection itself. */
  index: string | null
  /** Whether it may have to go through every row to find those that it gives. */
  scans: boolean
}

export function explainSelection(selection: Selection): Explanation {
  const { index, score, order } = planRoutes(selection).best
  const isFiltered = selection.conditions.length + selection.terms.length > 0
  return { index: index?.name ?? null, scans: score === 0 && (isFiltered || !order) }
}
