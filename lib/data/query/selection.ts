// lib/data/query answers queries. A selection is a query once it is checked: which rows, in which
// order. The planner picks an index for it, select-rows.ts reads, and live-query.ts follows changes.
import { invalid } from '../../base/args.js'
import { isPlainObject } from '../../base/json.js'
import { isRow, valueOf } from '../../schema/codecs/struct.js'
import { clip } from '../../schema/codecs/value-errors.js'
import type { Bounds, Column, Index, KeyPart, Query, Row, Table } from '../../schema/model-types.js'
import { shortName } from '../../schema/spec-data.js'
import { hasWords, wordsOf } from '../../schema/word-index.js'
import { checkQuery, QUERY } from '../../store/tables.js'
import { checkWhere, columnOf, holds, partIn, refuse, type Condition } from './conditions.js'

/** A field to sort by. */
export interface SortField {
  part: KeyPart
  isDescending: boolean
}

/** What goes in the place of a field, or beside the fields, of each row. */
export interface Inclusion {
  name: string
  /** `column` is this table's if the rows are `referred` to, and theirs if they are `referring`. */
  kind: 'referred' | 'referring'
  column: Column
  selection: Selection
}

type Given = Query &
  Partial<Record<'where' | 'search' | 'orderBy' | 'after' | 'include' | 'by', unknown>>

const FIELDS = [...QUERY, 'where', 'search', 'orderBy', 'after', 'include']
const BOUNDS = ['index', 'gt', 'gte', 'lt', 'lte'] as const
/** How deep `include` may nest. An object that holds itself would else never end. */
const DEPTH = 8

const NO_WORD = ' '

const isGiven = (value: unknown): boolean => value !== undefined && value !== null

/** No part is the start of another, so this reverses their order. */
function invert(part: string): string {
  let inverted = ''
  for (let i = 0; i < part.length; i++) inverted += String.fromCharCode(255 - part.charCodeAt(i))
  return inverted
}

export class Selection {
  readonly conditions: Condition[]
  /** The words to search for, folded. */
  readonly terms: string[]
  readonly orderBy: SortField[]
  /** Set if the query names an index or bounds. With no `orderBy`, that is then its order. */
  readonly range: (Bounds & { index: Index | null }) | null
  readonly reverse: boolean
  readonly limit: number
  /** The fields of the row that the page starts after. */
  readonly after: Row | null
  readonly includes: Inclusion[]
  /** The fields in which `terms` are looked for. */
  readonly searched: readonly string[]

  constructor(
    readonly table: Table,
    query: unknown,
    depth = 0
  ) {
    const given: Given = checkQuery(query, FIELDS)
    this.conditions = checkWhere(table, given.where)
    if (isGiven(given.search) && typeof given.search !== 'string')
      throw invalid('search', 'a string')
    this.terms = [...new Set(wordsOf((given.search as string | undefined) ?? ''))]
    // What has no word, such as an emoji, is in no row.
    if (this.terms.length === 0 && (given.search as string | undefined)?.trim())
      this.terms.push(NO_WORD)
    this.searched =
      table.search?.fields ??
      [...table.columns.values()]
        .filter(({ name, isText, ref }) => isText && !ref && !table.fields.includes(name))
        .map(({ name }) => name)
    this.orderBy = checkOrderBy(table, given.orderBy)
    const index = given.index === undefined ? null : table.index(given.index)
    const isBounded = BOUNDS.some((name) => isGiven(given[name]))
    this.range = isBounded ? { ...(index ?? table).bounds(given), index } : null
    this.reverse = given.reverse ?? false
    this.limit = given.limit ?? Infinity
    this.includes = checkInclude(table, given.include, depth)
    this.after = isGiven(given.after) ? this.#checkAfter(given.after) : null
  }

  /** Whether the rows come in the order that `move` changes. */
  get isListOrder(): boolean {
    return this.table.ordered && this.orderBy.length === 0 && !this.range
  }

  /** The same, for just the rows in which `column` holds the key whose part is `key`. */
  referringTo(column: Column, key: string): Selection {
    const condition = { column, among: new Set([key]), except: [], within: null, isPresent: null }
    return this.#with({ conditions: [condition, ...this.conditions] })
  }

  /** The fields of `after` in which `include` may have put null for a key whose row is gone. */
  get doubtful(): string[] {
    return this.includes.flatMap(({ kind, name }) =>
      kind === 'referred' && this.after?.[name] === null ? name : []
    )
  }

  startingAfter(after: Row): Selection {
    return this.#with({ after })
  }

  withLimit(limit: number): Selection {
    return this.#with({ limit })
  }

  matches(row: Row): boolean {
    for (const condition of this.conditions) if (!holds(condition, row)) return false
    if (this.range && this.entryOf(row) === undefined) return false
    return this.terms.length === 0 || hasWords(row, this.searched, this.terms)
  }

  /** The row's first entry within the range, of which an array gives it several. */
  entryOf(row: Row): string | undefined {
    const { index, gte, lt } = this.range ?? { index: null, gte: '', lt: '\xff' }
    const entries = index ? index.keysOf(row) : [this.table.keyOf(row)]
    return entries
      .filter((entry) => entry >= gte && entry < lt)
      .toSorted()
      .at(this.reverse ? -1 : 0)
  }

  /** Rows sort as these strings do, or the other way with `reverse`. No two have the same. */
  sortKeyOf(row: Row, position: string | null): string {
    if (this.isListOrder) return position ?? ''
    const index = this.orderBy.length === 0 && this.range?.index
    if (index) return this.entryOf(row) ?? index.keysOf(row)[0]
    let key = ''
    for (const { part, isDescending } of this.orderBy) {
      const encoded = partIn(this.table, part, row[part.name], 'after')
      key += isDescending ? invert(encoded) : encoded
    }
    return key + this.table.keyOf(row)
  }

  isBefore(a: string, b: string): boolean {
    return this.reverse ? a > b : a < b
  }

  #with(changes: Partial<Selection>): Selection {
    return Object.assign(new Selection(this.table, null), this, changes)
  }

  /** Just the fields that the order needs. One that `include` has filled in stands for its key again. */
  #checkAfter(after: unknown): Row {
    const { table, orderBy, range } = this
    const given = isRow(after) ? after : table.keyFields(after)
    const sorting =
      orderBy.length > 0 ? orderBy.map(({ part }) => part) : (range?.index?.parts ?? [])
    const row: Row = {}
    for (const part of [...sorting, ...table.parts]) {
      const value = valueOf(given, part)
      const ref = table.columns.get(part.name)?.ref
      if (value === undefined)
        throw refuse(`after.${part.name}`, 'is missing: pass the last row of the page before')
      if (ref && value === null && table.fields.includes(part.name))
        throw refuse(
          `after.${part.name}`,
          'refers to a row that is gone: page without including it'
        )
      row[part.name] = ref && isRow(value) ? value[ref.fields[0]] : value
      if (!part.isArray) partIn(table, part, row[part.name], 'after')
      else if (value !== null && !Array.isArray(value))
        throw refuse(`after.${part.name}`, 'must be an array')
    }
    return row
  }
}

function checkOrderBy(table: Table, orderBy: unknown): SortField[] {
  if (!isGiven(orderBy)) return []
  const given = typeof orderBy === 'string' ? { [orderBy]: 'asc' } : orderBy
  if (!isPlainObject(given))
    throw invalid('orderBy', "a field's name, or { field: 'asc' or 'desc' }")
  return Object.entries(given).flatMap(([name, direction]) => {
    if (direction === undefined) return []
    const { part } = columnOf(table, name, 'orderBy')
    if (!part || part.isArray) throw refuse(`orderBy.${name}`, 'has a type that has no order')
    if (direction !== 'asc' && direction !== 'desc')
      throw invalid(`orderBy.${name}`, "'asc' or 'desc'")
    return { part, isDescending: direction === 'desc' }
  })
}

function checkInclude(table: Table, include: unknown, depth: number): Inclusion[] {
  if (!isGiven(include)) return []
  if (!isPlainObject(include)) throw invalid('include', 'an object')
  if (depth >= DEPTH) throw refuse('include', `nests deeper than ${DEPTH} levels`)
  return Object.entries(include).flatMap(([name, given]): Inclusion | [] => {
    if (given === undefined || given === false) return []
    const path = `include.${clip(name)}`
    if (given !== true && !isPlainObject(given)) throw invalid(path, 'true, or a query')
    const { by, ...query } = given === true ? ({} as Given) : (given as Given)
    const own = table.columns.get(name)
    if (own?.ref) {
      const only = checkQuery({ ...query, by }, ['include'])
      return {
        name,
        kind: 'referred',
        column: own,
        selection: new Selection(own.ref, only, depth + 1)
      }
    }
    const from = [...table.scope.values()].find((other) => shortName(other.name) === name)
    const columns = [...(from?.columns.values() ?? [])].filter(
      (column) => column.ref === table && (by === undefined || by === column.name)
    )
    if (!from || columns.length === 0)
      throw refuse(
        path,
        `is no field with a ref, and no collection that refers to ${table.name}${by === undefined ? '' : ' by that field'}`
      )
    if (columns.length > 1)
      throw refuse(path, `refers to ${table.name} in several fields: name one as "by"`)
    return {
      name,
      kind: 'referring',
      column: columns[0],
      selection: new Selection(from, query, depth + 1)
    }
  })
}
