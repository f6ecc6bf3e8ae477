import type { WriteRule } from '../schema/spec-data.js'
import type { TypeName } from './type-names.js'

/** Data on this device only. */
export const SCOPE_LOCAL = 'local'
/** Data synced among one person's devices. */
export const SCOPE_IDENTITY = 'identity'
/** Data synced among the members of a room. */
export const SCOPE_ROOM = 'room'
/** Types and methods for RPC, with no collections or operations. */
export const SCOPE_RPC = 'rpc'

export type ScopeName = 'local' | 'identity' | 'room' | 'rpc'

export interface FieldDefinition<Name extends string = string> {
  name: string
  /** A primitive such as `string`, or a registered type by its short or full name. */
  type: TypeName<Name>
  required?: boolean
  array?: boolean
  /** The collection whose key this field holds. A query can then `include` that row. */
  ref?: string
  /** Accepted from hyperschema definitions, and without effect. */
  inline?: boolean
}

/** A type, written as in hyperschema. `compact` and `flagsPosition` are without effect. */
export type TypeDefinition<Name extends string = string> = {
  name: string
  compact?: boolean
  flagsPosition?: number
} & (
  | { fields: readonly FieldDefinition<Name>[] }
  | { alias: TypeName<Name> }
  | { array: true; type: TypeName<Name> }
  | { record: true; key: TypeName<Name>; value: TypeName<Name> }
  | { enum: readonly (string | { key: string })[]; strings?: boolean; offset?: number }
)

export interface CollectionDefinition {
  name: string
  /** The type of its rows. */
  schema: string
  /** Required fields that identify a row. With none, the collection holds one row. */
  key: readonly string[]
  /** Who may write. The default is `member`. */
  write?: WriteRule
  /** Its rows keep the order in which they were added, until `move` changes that. */
  ordered?: boolean
}

export interface IndexDefinition {
  name: string
  collection: string
  key: readonly string[]
  unique?: boolean
  /** Its fields of text compare and sort without regard to case and accents. */
  fold?: boolean
}

export interface SearchIndexDefinition {
  name: string
  collection: string
  /** The fields of text that `search` looks in. */
  search: readonly string[]
}

export interface DispatchDefinition {
  name: string
  requestType: string
  /** Makes it an error to start without a handler for this operation. */
  needsHandler?: boolean
}

export interface MethodDefinition {
  name: string
  request?: string | { name: string; stream?: false }
  response?: string | { name: string; stream?: false }
}

export interface Register {
  type<Name extends string>(definition: TypeDefinition<Name>): void
  collection(definition: CollectionDefinition): void
  index(definition: IndexDefinition | SearchIndexDefinition): void
  dispatch(definition: DispatchDefinition): void
}

export interface RpcRegister {
  type<Name extends string>(definition: TypeDefinition<Name>): void
  method(definition: MethodDefinition): void
  /** Another name for `method`. */
  rpc(definition: MethodDefinition): void
}

export type Define<R = Register> = (context: { register: R }) => void

export interface Scopes {
  local?: Define<Omit<Register, 'dispatch'>>
  identity?: Define
  room?: Define
  rpc?: Define<RpcRegister>
}
