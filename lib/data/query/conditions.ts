// `where`, checked. Values are compared as the parts of keys that they make, so a filter and an
// index always agree.
import { invalid } from '../../base/args.js'
import { CeroError } from '../../base/errors.js'
import { isPlainObject } from '../../base/json.js'
import { ABSENT, LAST } from '../../schema/codecs/key-order.js'
import { at, clip, explain } from '../../schema/codecs/value-errors.js'
import type { Bounds, Column, KeyPart, Row, Table } from '../../schema/model-types.js'

/** What one field has to be. */
export interface Condition {
  column: Column
  /** One of these. For an array, one of its items is. */
  among: Set<string> | null
  /** None of these. */
  except: string[]
  within: Bounds | null
  /** Null if it may be either. */
  isPresent: boolean | null
}

const OPERATORS = ['in', 'ne', 'gt', 'gte', 'lt', 'lte', 'prefix', 'has']
/** The part of a text ends with two characters that no prefix has. */
const TEXT_END = 2

export function refuse(field: string, problem: string): CeroError {
  return CeroError.INVALID_ARGUMENT(`${field} ${problem}`, { field })
}

/** `path` says where in the query the name stands. */
export function columnOf(table: Table, name: string, path: string): Column {
  const column = table.columns.get(name)
  if (column) return column
  const known = [...table.columns.keys()].join(', ')
  throw refuse(`${path}.${clip(name)}`, `is no field of ${table.name}, which has: ${known}`)
}

export function partIn(table: Table, part: KeyPart, value: unknown, path: string): string {
  try {
    return value === null ? ABSENT : part.key(value)
  } catch (error) {
    throw explain(at(path, at(part.name, error)), table.name)
  }
}

export function checkWhere(table: Table, where: unknown): Condition[] {
  if (where === undefined || where === null) return []
  if (!isPlainObject(where)) throw invalid('where', 'an object')
  return Object.entries(where)
    .filter(([, given]) => given !== undefined)
    .map(([name, given]) => conditionOf(table, columnOf(table, name, 'where'), given))
}

function conditionOf(table: Table, column: Column, given: unknown): Condition {
  const { part, name } = column
  const path = `where.${name}`
  const condition: Condition = { column, among: null, except: [], within: null, isPresent: null }
  const encode = (value: unknown, isItem = false): string => {
    if (!part) throw refuse(path, 'has a type that can only be compared with null')
    if (part.isArray && !isItem) throw refuse(path, 'is an array: use { has: item }, or null')
    if (!part.isArray && isItem) throw refuse(path, 'is no array, so takes no "has"')
    if (value === undefined) throw refuse(path, 'has undefined among its values')
    return partIn(table, part, value, 'where')
  }
  const narrow = (gte: string, lt: string): void => {
    const old = condition.within ?? { gte, lt }
    condition.within = { gte: old.gte > gte ? old.gte : gte, lt: old.lt < lt ? old.lt : lt }
  }
  const isPlain = part !== null && !part.isArray
  if (given === null && !isPlain) return { ...condition, isPresent: false }

  for (const [operator, value] of Object.entries(isPlainObject(given) ? given : { in: [given] })) {
    if (value === undefined) continue
    if (!OPERATORS.includes(operator))
      throw refuse(
        path,
        `has no operator ${JSON.stringify(clip(operator))}: use ${OPERATORS.join(', ')}`
      )
    if (operator === 'ne' && value === null) condition.isPresent = true
    else if (operator === 'ne') condition.except.push(encode(value))
    else if (operator === 'in') {
      if (!Array.isArray(value)) throw refuse(path, 'takes an array as "in"')
      condition.among = new Set(Array.from(value, (one) => encode(one)))
    } else if (value === null) throw refuse(path, `takes no null as "${operator}"`)
    else if (operator === 'has') condition.among = new Set([encode(value, true)])
    else if (operator === 'prefix') {
      if (!column.isText) throw refuse(path, 'is not text, so takes no "prefix"')
      const start = encode(value).slice(0, -TEXT_END)
      narrow(start, start + LAST)
    } else {
      const edge = encode(value) + (operator === 'gt' || operator === 'lte' ? LAST : '')
      if (operator[0] === 'g') narrow(edge, LAST)
      else narrow(ABSENT + LAST, edge)
    }
  }
  return condition
}

export function holds({ column, among, except, within, isPresent }: Condition, row: Row): boolean {
  const { name, part } = column
  const value = row[name]
  if (isPresent !== null && isPresent !== (value !== null)) return false
  if (!part) return true
  if (part.isArray)
    return !among || ((value ?? []) as unknown[]).some((item) => among.has(part.key(item)))
  const key = value === null ? ABSENT : part.key(value)
  if (among && !among.has(key)) return false
  return !except.includes(key) && (!within || (key >= within.gte && key < within.lt))
}
