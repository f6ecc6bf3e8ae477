import { byteLength } from './bytes.js'
import { CeroError } from './errors.js'
import { checkLimit } from './limits.js'

/** Whatever JSON can hold. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json }

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** Refuses what JSON would change or drop. A property that is `undefined` counts as absent. */
export function checkJson(value: unknown, what: string, parents: unknown[] = []): void {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return
  if (typeof value === 'number' && Number.isFinite(value)) return
  const list = Array.isArray(value)
  if ((!list && !isPlainObject(value)) || parents.includes(value)) {
    throw CeroError.INVALID_ARGUMENT(`${what} holds something that JSON cannot`, { field: what })
  }
  checkLimit('depth', parents.push(value), `The nesting of ${what}`)
  for (const item of list ? value : Object.values(value)) {
    if (list || item !== undefined) checkJson(item, what, parents)
  }
  parents.pop()
}

export function toJson(value: unknown, what: string): string {
  checkJson(value, what)
  const text = JSON.stringify(value)
  checkLimit('value', byteLength(text), what)
  return text
}

/** Parses text that may come from a peer, under the limits that `toJson` keeps. */
export function fromJson(text: string, what: string): Json {
  checkLimit('value', byteLength(text), what)
  const value: Json = JSON.parse(text)
  checkJson(value, what)
  return value
}
