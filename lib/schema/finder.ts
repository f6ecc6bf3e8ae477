import { CeroError } from '../base/errors.js'
import { clip } from './codecs/value-errors.js'
import { shortName } from './spec-data.js'

/** Finds by short or full name. */
export function finder<T extends { name: string }>(what: string, items: T[]): (name: string) => T {
  const names = new Map<unknown, T>()
  for (const item of items) names.set(item.name, item).set(shortName(item.name), item)
  return (name) => {
    const item = names.get(name)
    if (item) return item
    if (typeof name !== 'string') {
      throw CeroError.INVALID_ARGUMENT(`The name of the ${what} must be a string`)
    }
    const known = items.map((item) => shortName(item.name)).join(', ') || 'none'
    const message = `Unknown ${what} ${JSON.stringify(clip(name))}. The spec has: ${known}`
    throw CeroError.NOT_FOUND(message, { name })
  }
}
