// Works on the builders that the caller hands in, so it loads none of its own.
import builtin from '#spec/builtin/index.js'
import records from '#spec/records/index.js'
import { CeroError, toCeroError } from '../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../base/options.js'
import { emptyScope, shortName } from '../schema/spec-data.js'
import type { ScopeData, SpecData, TypeData } from '../schema/spec-data.js'
import { SCOPES } from './define-spec.js'
import type { ScopeName } from './definitions.js'

/** The caller's instances of `hyperschema`, `hyperdb/builder` and `hyperdispatch`. */
export interface Builders {
  /** Gets the base types. */
  schema: object
  /** Gets the base collections. */
  database?: object
  /** Gets the base operations. */
  dispatch?: object
}

interface SchemaBuilder {
  types: Map<string, { fields?: unknown[]; enum?: unknown[] }>
  register(description: object): void
}

interface DatabaseBuilder {
  schema: SchemaBuilder
  namespaces: Map<string, unknown>
  namespace(name: string): void
  registerCollection(description: object, namespace: string): void
  registerIndex(description: object, namespace: string): void
}

interface DispatchBuilder {
  schema: SchemaBuilder
  handlersByName: Map<string, unknown>
  register(name: string, description: object): void
}

const namespaceOf = (name: string): string => name.slice(1, name.indexOf('/'))

/** Hyperschema has no `any`. */
const portable = (type: string): string => (type === 'any' ? 'json' : type)

function describe(type: TypeData): object {
  switch (type.kind) {
    case 'struct':
      return { fields: type.fields.map((field) => ({ ...field, type: portable(field.type) })) }
    case 'alias':
      return { alias: portable(type.type) }
    case 'array':
      return { array: true, type: portable(type.type) }
    case 'record':
      return { record: true, key: type.key, value: portable(type.value) }
    case 'enum':
      return { enum: type.values, strings: type.strings, offset: type.offset }
  }
}

function addTypes(schema: SchemaBuilder, types: TypeData[]): void {
  for (const type of types) {
    // One that was loaded from disk may be from an earlier release, and lack the newest fields.
    const known = schema.types.get(type.name)
    const size =
      type.kind === 'struct' ? type.fields.length : 'values' in type ? type.values.length : 0
    if (known && (known.fields ?? known.enum ?? []).length >= size) continue
    const names = { name: shortName(type.name), namespace: namespaceOf(type.name) }
    schema.register({ ...names, ...describe(type) })
  }
}

function addCollections(database: DatabaseBuilder, data: ScopeData): void {
  // Each builder has a copy of the schema, made when it was.
  addTypes(database.schema, data.types)
  for (const { name, schema, key } of data.collections) {
    const namespace = namespaceOf(name)
    if (!database.namespaces.has(namespace)) database.namespace(namespace)
    database.registerCollection({ name: shortName(name), schema, key: [...key] }, namespace)
  }
  for (const { name, collection, key, unique } of data.indexes) {
    const index = { name: shortName(name), collection, key: [...key], unique }
    database.registerIndex(index, namespaceOf(name))
  }
}

function addActions(dispatch: DispatchBuilder, data: ScopeData): void {
  addTypes(dispatch.schema, data.types)
  for (const { name, requestType } of data.actions) {
    if (!dispatch.handlersByName.has(name)) dispatch.register(name, { requestType })
  }
}

function baseOf(scope: ScopeName): ScopeData[] {
  const [cero, local] = [builtin, records] as unknown as SpecData[]
  if (scope === 'local') return [cero.local, local.local]
  if (scope !== 'rpc') return [cero[scope]]
  const types = [...cero.identity.types, ...cero.room.types]
  const distinct = types.filter((type, i) => types.findIndex((t) => t.name === type.name) === i)
  return [{ ...emptyScope('room'), types: distinct }]
}

function check<T>(builder: unknown, field: string, property: string, module: string): T {
  if (typeof builder === 'object' && builder !== null && property in builder) return builder as T
  throw CeroError.INVALID_ARGUMENT(`${field} must be a builder from ${module}`, { field })
}

/** Adds the base types of a scope to the caller's own builders. A second call changes nothing. */
export function extend(scope: ScopeName, builders: Builders): void {
  if (!SCOPES.includes(scope)) {
    const message = 'scope must be SCOPE_LOCAL, SCOPE_IDENTITY, SCOPE_ROOM or SCOPE_RPC'
    throw CeroError.INVALID_ARGUMENT(message, { field: 'scope' })
  }
  warnOfUnknown('extend()', builders, OPTIONS.extend)
  const schema = check<SchemaBuilder>(builders?.schema, 'schema', 'types', 'hyperschema')
  const database =
    builders.database &&
    check<DatabaseBuilder>(builders.database, 'database', 'registerCollection', 'hyperdb/builder')
  const dispatch =
    builders.dispatch &&
    check<DispatchBuilder>(builders.dispatch, 'dispatch', 'handlersByName', 'hyperdispatch')
  try {
    for (const data of baseOf(scope)) {
      addTypes(schema, data.types)
      if (scope === 'rpc') continue
      if (database) addCollections(database, data)
      if (dispatch) addActions(dispatch, data)
    }
  } catch (error) {
    throw toCeroError(error)
  }
}
