import { copy, equals, isBytes } from './bytes.js'

/** Deep equality for rows: JSON, bytes and dates. */
export function same(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false
  if (isBytes(a) || isBytes(b)) return isBytes(a) && isBytes(b) && equals(a, b)
  if (a instanceof Date) return b instanceof Date && a.getTime() === b.getTime()
  if (Array.isArray(a) !== Array.isArray(b)) return false
  const keys = Object.keys(a)
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && same(Reflect.get(a, key), Reflect.get(b, key)))
  )
}

/** A copy that later changes to `value` do not reach. */
export function copyOf<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(copyOf) as T
  if (isBytes(value)) return copy(value) as T
  if (value instanceof Date) return new Date(value) as T
  const copied: Record<string, unknown> = { ...(value as object) }
  for (const key in copied) if (typeof copied[key] === 'object') copied[key] = copyOf(copied[key])
  return copied as T
}
