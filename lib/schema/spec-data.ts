// A spec as `build()` writes it. Every name in it is a full name or a primitive's.
import type { WriteRule } from './model-types.js'

/** Raised when a spec holds something that an earlier release would misread. */
export const FORMAT = 1

export type ScopeKey = 'local' | 'identity' | 'room'

export interface FieldData {
  name: string
  type: string
  required?: boolean
  array?: boolean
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
}

export interface IndexData {
  name: string
  collection: string
  key: string[]
  unique: boolean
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

export function emptyScope(scope: ScopeKey): ScopeData {
  return { format: FORMAT, scope, types: [], collections: [], indexes: [], actions: [] }
}
