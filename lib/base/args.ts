import { byteLength, copy, isBytes, parseId } from './bytes.js'
import { CeroError } from './errors.js'
import { isPlainObject } from './json.js'
import { checkLimit } from './limits.js'

export function invalid(field: string, expected: string): CeroError {
  return CeroError.INVALID_ARGUMENT(`${field} must be ${expected}`, { field })
}

export function checkName(value: unknown, field: string): string {
  if (typeof value !== 'string' || value === '') throw invalid(field, 'a string that is not empty')
  checkLimit('name', byteLength(value), field)
  return value
}

export function checkCount(value: unknown, field: string): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= 0) return value
  throw invalid(field, 'a whole number, 0 or more')
}

/** 32 bytes, given as such or as a z32 id. */
export function checkKey(value: unknown, field: string): Uint8Array {
  const key = isBytes(value) ? copy(value) : parseId(value)
  if (key?.length !== 32) throw invalid(field, '32 bytes or their z32 id')
  return key
}

/** Options may be left out, but not be something else. */
export function checkOptions<T extends object>(value: T | null | undefined): Partial<T> {
  if (value === undefined || value === null) return {}
  if (typeof value !== 'object' || Array.isArray(value)) throw invalid('options', 'an object')
  return value
}

/** An object with no fields but these, so that a misspelt one is not dropped in silence. */
export function checkFields(
  value: unknown,
  allowed: readonly string[],
  what: string
): Record<string, unknown> {
  if (!isPlainObject(value)) throw invalid(what, 'an object')
  for (const field of Object.keys(value)) {
    if (allowed.includes(field) || value[field] === undefined) continue
    const message = `${what} has no field ${JSON.stringify(field)}: use ${allowed.join(', ')}`
    throw CeroError.INVALID_ARGUMENT(message, { field })
  }
  return value
}

export function checkFunction(value: unknown, field: string): void {
  if (value !== undefined && typeof value !== 'function') throw invalid(field, 'a function')
}
