import { CeroError } from '../base/errors.js'
import type { Value } from './codecs/byte-io.js'
import { rowCodec, valueCodec } from './codecs/codec.js'
import { clip, refuse } from './codecs/value-errors.js'
import { Key } from './key.js'
import { invalid, LinkedTypes } from './linked-types.js'
import type { Action, Method, Model, Table, ValueCodec } from './model-types.js'
import { shortName, type CollectionData, type RpcData, type ScopeData } from './spec-data.js'

/** Finds by short or full name. */
function finder<T extends { name: string }>(what: string, items: T[]): (name: string) => T {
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

function byName<T extends { name: string }>(items: T[]): Map<string, T> {
  return new Map(items.map((item) => [item.name, item]))
}

function linkTable(data: ScopeData, types: LinkedTypes, collection: CollectionData): Table {
  const { name, schema, write } = collection
  const struct = types.struct(schema, name)
  const key = new Key(name, collection.key, struct)
  for (const field of key.fields) {
    if (!struct.byName.get(field)?.required)
      invalid(name, 'is in the key, so must be required', field)
  }
  const indexes = data.indexes
    .filter((index) => index.collection === name)
    .map((index) => new Key(index.name, index.key, struct, index.unique, key.fields))
  return {
    name,
    fields: key.fields,
    codec: rowCodec(schema, struct),
    write,
    indexes,
    keyOf: (row) => key.keyOf(row),
    bounds: (query) => key.bounds(query),
    keyFields: (given) => key.pick(given),
    index: finder(`index of ${name}`, indexes)
  }
}

export function linkScope(data: ScopeData): Model {
  const types = new LinkedTypes(data.types)
  const tables = data.collections.map((collection) => linkTable(data, types, collection))
  for (const { name, collection } of data.indexes) {
    if (!tables.some((table) => table.name === collection)) {
      invalid(name, `indexes the unknown collection ${collection}`)
    }
  }
  const actions = data.actions.map(({ name, requestType, needsHandler = false }): Action => {
    const struct = types.struct(requestType, name)
    const matches = tables.filter((table) => types.struct(table.codec.name, name) === struct)
    const table = matches.length === 1 ? matches[0] : null
    return { name, codec: rowCodec(requestType, struct), table, needsHandler }
  })
  return {
    signature: JSON.stringify(data),
    tables: byName(tables),
    actions: byName(actions),
    table: finder('collection', tables),
    action: finder('operation', actions)
  }
}

const nothing: Value = {
  write(_, value) {
    if (value !== undefined && value !== null) refuse('must be left out')
  },
  // A later build may send something here.
  read: () => undefined
}

export function linkRpc(data: RpcData): Map<string, Method> {
  const types = new LinkedTypes(data.types)
  const codec = (method: string, side: string, type: string | null): ValueCodec =>
    type === null
      ? valueCodec(`The ${side} of ${method}`, nothing)
      : valueCodec(type, types.get(type, method))
  return byName(
    data.methods.map(({ name, request, response }) => ({
      name,
      short: shortName(name),
      request: codec(name, 'request', request),
      response: codec(name, 'response', response)
    }))
  )
}
