import type { Value } from './codecs/byte-io.js'
import { rowCodec, valueCodec } from './codecs/codec.js'
import { refuse } from './codecs/value-errors.js'
import { finder } from './finder.js'
import { checkReferences, linkTable } from './link-table.js'
import { invalid, LinkedTypes } from './linked-types.js'
import type { Action, Method, Model, Table, ValueCodec } from './model-types.js'
import { shortName, type RpcData, type ScopeData } from './spec-data.js'

function byName<T extends { name: string }>(items: T[]): Map<string, T> {
  return new Map(items.map((item) => [item.name, item]))
}

export function linkScope(data: ScopeData): Model {
  const types = new LinkedTypes(data.types)
  checkReferences(data, types)
  const scope = new Map<string, Table>()
  const tables = data.collections.map((collection) => linkTable(data, types, collection, scope))
  for (const table of tables) scope.set(table.name, table)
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
    types: data.types,
    tables: scope,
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
