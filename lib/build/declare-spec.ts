// Writes index.d.ts. It matches the shapes in lib/schema/spec.ts by structure, so needs no import.
import { PRIMITIVES } from '../schema/codecs/primitives.js'
import { linkScope } from '../schema/link-model.js'
import { enumValues } from '../schema/linked-types.js'
import type { Table } from '../schema/model-types.js'
import { shortName } from '../schema/spec-data.js'
import type { FieldData, RpcData, ScopeData, SpecData, TypeData } from '../schema/spec-data.js'

/** A value as it is read, or as it is written. */
type Side = 'Rows' | 'Inputs'

const quote = (text: string | number): string => JSON.stringify(text)
const union = (members: string[]): string => members.join(' | ') || 'never'

function block(members: string[]): string {
  if (members.length === 0) return '{}'
  return `{\n${members.join('\n').replace(/^/gm, '  ')}\n}`
}

/** Declares each under its short and its full name. */
function byName<T extends { name: string }>(items: T[], declare: (item: T) => string): string {
  return block(
    items.flatMap((item) =>
      [shortName(item.name), item.name].map((name) => `${quote(name)}: ${declare(item)}`)
    )
  )
}

class Declarer {
  constructor(
    readonly prefix: string,
    readonly types: TypeData[]
  ) {}

  reference(name: string, side: Side): string {
    return PRIMITIVES.get(name)?.declared ?? `${this.prefix}${side}[${quote(name)}]`
  }

  interfaces(): string[] {
    return (['Rows', 'Inputs'] as const).map((side) => {
      const members = this.types.map((type) => `${quote(type.name)}: ${this.#type(type, side)}`)
      return `export interface ${this.prefix}${side} ${block(members)}`
    })
  }

  #array(name: string, side: Side): string {
    return `${side === 'Rows' ? 'Array' : 'ReadonlyArray'}<${this.reference(name, side)}>`
  }

  #field({ name, type, array, required }: FieldData, side: Side): string {
    const declared = array ? this.#array(type, side) : this.reference(type, side)
    if (required) return `${quote(name)}: ${declared}`
    if (side === 'Rows') return `${quote(name)}: ${declared} | null`
    return `${quote(name)}?: ${declared} | null | undefined`
  }

  #type(type: TypeData, side: Side): string {
    switch (type.kind) {
      case 'struct':
        if (type.fields.length === 0) return 'Record<string, never>'
        return block(type.fields.map((field) => this.#field(field, side)))
      case 'alias':
        return this.reference(type.type, side)
      case 'array':
        return this.#array(type.type, side)
      case 'record':
        return `{ [key: string]: ${this.reference(type.value, side)} }`
      case 'enum':
        return union(enumValues(type).map(quote))
    }
  }
}

function keyType(row: string, key: string[]): string {
  if (key.length === 0) return 'Record<string, never> | null | undefined'
  const fields = `Pick<${row}, ${union(key.map(quote))}>`
  return key.length === 1 ? `${row}[${quote(key[0])}] | ${fields}` : fields
}

/** What a query can include, and what its bounds may be. */
function relationsOf(prefix: string, table: Table, row: string): string[] {
  const typesOf = ({ name }: Table): string => `${prefix}Types["collections"][${quote(name)}]`
  const refersTo = (from: Table): boolean =>
    [...from.columns.values()].some(({ ref }) => ref === table)
  const refs = [...table.columns.values()].flatMap(({ name, ref }) =>
    ref ? `${quote(name)}: ${typesOf(ref)}` : []
  )
  const referrers = [...table.scope.values()]
    .filter(refersTo)
    .map((from) => `${quote(shortName(from.name))}: ${typesOf(from)}`)
  const leading = table.indexes.filter(({ name }) => !name.includes(':'))
  return [
    `keyField: ${union(table.fields.length === 1 ? table.fields.map(quote) : [])}`,
    `firstKey: ${union(table.fields.slice(0, 1).map((field) => `${row}[${quote(field)}]`))}`,
    `leading: ${byName(leading, ({ fields }) => `${row}[${quote(fields[0])}]`)}`,
    `refs: ${block(refs)}`,
    `referrers: ${block(referrers)}`
  ]
}

function declareScope(prefix: string, data: ScopeData): string[] {
  const declarer = new Declarer(prefix, data.types)
  const model = linkScope(data)
  const collections = byName(data.collections, ({ name, schema, key }) => {
    const row = declarer.reference(schema, 'Rows')
    const indexes = data.indexes.filter((index) => index.collection === name && !index.search)
    return block([
      `row: ${row}`,
      `input: ${declarer.reference(schema, 'Inputs')}`,
      `key: ${keyType(row, key)}`,
      `index: ${union(indexes.flatMap((index) => [shortName(index.name), index.name]).map(quote))}`,
      ...relationsOf(prefix, model.table(name), row)
    ])
  })
  const actions = byName(data.actions, (action) => declarer.reference(action.requestType, 'Inputs'))
  const types = block([`collections: ${collections}`, `actions: ${actions}`])
  return [...declarer.interfaces(), `export type ${prefix}Types = ${types}`]
}

function declareRpc(data: RpcData): string[] {
  const declarer = new Declarer('Rpc', data.types)
  const side = (type: string | null, as: Side): string =>
    type === null ? 'void' : declarer.reference(type, as)
  const methods = byName(data.methods, ({ request, response }) =>
    block([`request: ${side(request, 'Inputs')}`, `response: ${side(response, 'Rows')}`])
  )
  return [...declarer.interfaces(), `export type RpcTypes = ${methods}`]
}

export function declareSpec(spec: SpecData): string {
  const prefixes = { local: 'Local', identity: 'Identity', room: 'Room', rpc: 'Rpc' }
  const scopes = Object.entries(prefixes).map(
    ([scope, prefix]) =>
      `readonly ${scope}: { readonly scope: ${quote(scope)}; readonly __types?: ${prefix}Types }`
  )
  return [
    ...declareScope('Local', spec.local),
    ...declareScope('Identity', spec.identity),
    ...declareScope('Room', spec.room),
    ...declareRpc(spec.rpc),
    `export interface Spec ${block(scopes)}`,
    [
      'export declare const spec: Spec',
      ...Object.keys(prefixes).map((name) => `export declare const ${name}: Spec[${quote(name)}]`),
      'export default spec\n'
    ].join('\n')
  ].join('\n\n')
}
