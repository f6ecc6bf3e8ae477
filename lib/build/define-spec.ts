// Turns an app's definitions into the data of a spec.
import { CeroError } from '../base/errors.js'
import { isPlainObject } from '../base/json.js'
import { linkRpc, linkScope } from '../schema/link-model.js'
import { invalid } from '../schema/linked-types.js'
import type { Model, Table } from '../schema/model-types.js'
import { emptyScope, FORMAT } from '../schema/spec-data.js'
import type * as Data from '../schema/spec-data.js'
import { DefinitionOptions } from './definition-options.js'
import type { Define, Register, RpcRegister, ScopeName, Scopes } from './definitions.js'

export const SCOPES: readonly ScopeName[] = ['local', 'identity', 'room', 'rpc']

const RULES: readonly Data.WriteRule[] = ['member', 'admin', 'owner', 'author', 'handlers']

/** They shape hyperschema's own encoding, and mean nothing in ours. */
const LAYOUT = ['compact', 'flagsPosition']

function field(options: DefinitionOptions): Data.FieldData {
  options.allow('type', 'required', 'array', 'inline', 'ref')
  const data: Data.FieldData = { name: options.name, type: options.type('type') }
  if (options.flag('required')) data.required = true
  if (options.flag('array')) data.array = true
  if (options.given.ref !== undefined) data.ref = options.reference('ref')
  return data
}

function enumeration(options: DefinitionOptions): Data.TypeData {
  options.allow('enum', 'strings', 'offset', ...LAYOUT)
  const keys = options.list('enum').map((value) => (isPlainObject(value) ? value.key : value))
  if (keys.length === 0) options.refuse('needs at least one value')
  const offset = options.given.offset ?? 1
  if (typeof offset !== 'number' || !Number.isSafeInteger(offset) || offset < 0) {
    options.refuse('needs a whole number as "offset"')
  }
  const values = options.names('enum', keys)
  return { name: options.name, kind: 'enum', values, strings: options.flag('strings'), offset }
}

function type(options: DefinitionOptions, namespace: string): Data.TypeData {
  const { name, given } = options
  if (given.enum) return enumeration(options)
  if (given.alias) {
    options.allow('alias', ...LAYOUT)
    return { name, kind: 'alias', type: options.type('alias') }
  }
  if (given.array) {
    options.allow('array', 'type', ...LAYOUT)
    return { name, kind: 'array', type: options.type('type') }
  }
  if (given.record) {
    options.allow('record', 'key', 'value', ...LAYOUT)
    return { name, kind: 'record', key: options.type('key'), value: options.type('value') }
  }
  options.allow('fields', ...LAYOUT)
  const fields: Data.FieldData[] = []
  for (const definition of options.list('fields')) {
    const data = field(new DefinitionOptions(namespace, `A field of ${name}`, definition, name))
    if (fields.some((other) => other.name === data.name))
      invalid(name, 'is defined twice', data.name)
    fields.push(data)
  }
  return { name, kind: 'struct', fields }
}

function collection(options: DefinitionOptions): Data.CollectionData {
  options.allow('schema', 'key', 'write', 'ordered')
  const write = RULES.find((rule) => rule === (options.given.write ?? 'member'))
  if (!write) options.refuse(`needs one of ${RULES.join(', ')} as "write"`)
  const data = {
    name: options.name,
    schema: options.type('schema'),
    key: options.names('key'),
    write
  }
  return options.flag('ordered') ? { ...data, ordered: true } : data
}

function searchIndex(options: DefinitionOptions): Data.IndexData {
  options.allow('collection', 'search')
  const search = options.names('search')
  if (search.length === 0) options.refuse('needs at least one field in "search"')
  const collection = options.reference('collection')
  return { name: options.name, collection, key: [], unique: false, search }
}

function index(options: DefinitionOptions): Data.IndexData {
  if (options.given.search !== undefined) return searchIndex(options)
  options.allow('collection', 'key', 'unique', 'fold')
  const key = options.names('key')
  if (key.length === 0) options.refuse('needs at least one field in "key"')
  const collection = options.reference('collection')
  const data = { name: options.name, collection, key, unique: options.flag('unique') }
  return options.flag('fold') ? { ...data, fold: true } : data
}

function action(options: DefinitionOptions): Data.ActionData {
  options.allow('requestType', 'needsHandler')
  const data: Data.ActionData = { name: options.name, requestType: options.type('requestType') }
  if (options.flag('needsHandler')) data.needsHandler = true
  return data
}

function method(options: DefinitionOptions): Data.MethodData {
  options.allow('request', 'response')
  const side = (option: string): string | null => {
    const value = options.given[option] ?? null
    if (!isPlainObject(value)) return value === null ? null : options.type(option)
    if (value.stream) options.refuse(`cannot stream its ${option}`)
    return options.type(option, value.name ?? null)
  }
  return { name: options.name, request: side('request'), response: side('response') }
}

function run(scope: ScopeName, namespace: string, define: unknown, data: Lists): void {
  if (define === undefined) return
  if (typeof define !== 'function') {
    throw CeroError.INVALID_ARGUMENT(`The ${scope} scope must be a function`, { field: scope })
  }
  const adder =
    <T extends { name: string }>(
      what: string,
      list: T[] | undefined,
      read: (options: DefinitionOptions, namespace: string) => T
    ) =>
    (definition: unknown): void => {
      if (!list) throw CeroError.INVALID_ARGUMENT(`The ${scope} scope has no register.${what}`)
      const options = new DefinitionOptions(
        namespace,
        `The definition in register.${what}`,
        definition
      )
      if (list.some(({ name }) => name === options.name)) options.refuse('is registered twice')
      list.push(read(options, namespace))
    }
  const register: Register & RpcRegister = {
    type: adder('type', data.types, type),
    collection: adder('collection', data.collections, collection),
    index: adder('index', data.indexes, index),
    dispatch: adder('dispatch', data.actions, action),
    method: adder('method', data.methods, method),
    rpc: adder('rpc', data.methods, method)
  }
  const result: unknown = (define as Define<typeof register>)({ register })
  if (result instanceof Promise) {
    const message = `The ${scope} scope must not be async: build() is synchronous`
    throw CeroError.INVALID_ARGUMENT(message, { field: scope })
  }
}

type Lists = Partial<Omit<Data.ScopeData, 'scope'> & Omit<Data.RpcData, 'scope'>>

function formatOf({ tables }: Model): number {
  const isNew = ({ ordered, search, indexes, columns }: Table): boolean =>
    ordered ||
    search !== null ||
    indexes.some(({ parts }) => parts.some((part) => part.folded || part.isArray)) ||
    [...columns.values()].some(({ ref }) => ref)
  return [...tables.values()].some(isNew) ? FORMAT.queries : FORMAT.first
}

export function defineSpec(namespace: string, scopes: Scopes): Data.SpecData {
  const spec: Data.SpecData = {
    local: emptyScope('local'),
    identity: emptyScope('identity'),
    room: emptyScope('room'),
    rpc: { format: FORMAT.first, scope: 'rpc', types: [], methods: [] }
  }
  for (const scope of SCOPES) {
    run(scope, namespace, scopes[scope], spec[scope])
    // Linking checks every reference and key.
    if (scope === 'rpc') linkRpc(spec.rpc)
    else spec[scope].format = formatOf(linkScope(spec[scope]))
  }
  return spec
}
