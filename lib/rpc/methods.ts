import type { Signal } from '../async/wait.js'
import { CeroError } from '../base/errors.js'
import type { Method } from '../schema/model-types.js'

export type Implementation = (request: unknown, context: { signal: Signal }) => unknown

/** One of the app's methods, by short or full name. */
export function findMethod(declared: ReadonlyMap<string, Method>, name: unknown): Method {
  const all = [...declared.values()]
  const method = all.find((method) => method.name === name || method.short === name)
  if (method) return method
  const known = all.map((method) => method.short).join(', ') || 'none'
  throw CeroError.NOT_FOUND(`Unknown method "${String(name)}". The spec has: ${known}`, {
    name: String(name)
  })
}
