import { CeroError } from '../../base/errors.js'
import type { Model, Table } from '../../schema/model-types.js'

/** What `find` gives, or null if it says that there is no such thing. */
export function lookUp<T>(find: () => T): T | null {
  try {
    return find()
  } catch (error) {
    if (CeroError.isCeroError(error) && error.code === 'NOT_FOUND') return null
    throw error
  }
}

/** The collection that `name` is an index of, if it is one. */
export function indexed(tables: Iterable<Table>, name: string): Table | null {
  return [...tables].find((table) => lookUp(() => table.index(name))) ?? null
}

/** The full name of an operation that is given by its short or full name. */
export function operationName(model: Model, name: string): string | null {
  const [, collection, verb] = /^(.*):(put|update|delete|move)$/.exec(name) ?? []
  if (verb) return lookUp(() => `${model.table(collection).name}:${verb}`)
  return lookUp(() => model.action(name).name) ?? lookUp(() => `${model.table(name).name}:put`)
}
