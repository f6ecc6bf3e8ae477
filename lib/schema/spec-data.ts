// A spec as `build()` writes it. Every name in it is a full name or a primitive's.

export type WriteRule = 'member' | 'admin' | 'owner' | 'author' | 'handlers'

/** A scope has the lowest format that holds it, so that a release which would misread it refuses it. */
export const FORMAT = { first: 1, queries: 2 }

export type ScopeKey = 'local' | 'identity' | 'room'

export interface FieldData {
  name: string
  type: string
  required?: boolean
  array?: boolean
  ref?: string
}

export type TypeData = { name: string } & (
  | { kind: 'struct'; fields: FieldData[] }
  | { kind: 'alias'; type: string }
  | { kind: 'array'; type: string }
  | { kind: 'record'; key: string; value: string }
  | { kind: 'enum'; values: string[]; strings: boolean; offset: number }
)

export interface CollectionData {
  name: string
  schema: string
  key: string[]
  write: WriteRule
  ordered?: boolean
}

export interface IndexData {
  name: string
  collection: string
  key: string[]
  unique: boolean
  fold?: boolean
  /** The fields whose words it lists. Its `key` is then empty. */
  search?: string[]
}

export interface ActionData {
  name: string
  requestType: string
  needsHandler?: boolean
}

export interface MethodData {
  name: string
  request: string | null
  response: string | null
}

export interface ScopeData {
  format: number
  scope: ScopeKey
  types: TypeData[]
  collections: CollectionData[]
  indexes: IndexData[]
  actions: ActionData[]
}

export interface RpcData {
  format: number
  scope: 'rpc'
  types: TypeData[]
  methods: MethodData[]
}

export interface SpecData extends Record<ScopeKey, ScopeData> {
  rpc: RpcData
}

export const shortName = (name: string): string => name.slice(name.indexOf('/') + 1)

/** Names in this namespace are the library's own. */
export const isBuiltIn = (name: string): boolean => name.startsWith('@cero/')

export function emptyScope(scope: ScopeKey): ScopeData {
  return { format: FORMAT.first, scope, types: [], collections: [], indexes: [], actions: [] }
}
