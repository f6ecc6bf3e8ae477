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

/** One field of a struct. */
export interface FieldDefinition<Name extends string = string> {
  /** The property that holds it in a row. */
  name: string
  /** A primitive such as `string`, or a registered type by its short or full name. */
  type: TypeName<Name>
  /** Otherwise it may be left out, and then reads as null. */
  required?: boolean
  /** It holds a list of values of `type`. */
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

/** A table of rows, each under its key. */
export interface CollectionDefinition {
  /** What `collection(name)` takes. */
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

/** Another order of a collection, for queries to read. */
export interface IndexDefinition {
  /** What a query's `index` takes. */
  name: string
  /** The collection whose rows it orders. */
  collection: string
  /** The top-level fields to order by. */
  key: readonly string[]
  /** Refuses a second row with the same values. A row that lacks one clashes with none. */
  unique?: boolean
  /** Its fields of text compare and sort without regard to case and accents. */
  fold?: boolean
}

/** An index of words, which a query's `search` needs. */
export interface SearchIndexDefinition {
  /** The name of the index. */
  name: string
  /** The collection whose rows it finds. */
  collection: string
  /** The fields of text that `search` looks in. */
  search: readonly string[]
}

/** One of the app's operations. */
export interface DispatchDefinition {
  /** What `dispatch` takes, and the key of its handler. */
  name: string
  /** The struct of its data. With no handler, that goes into the one collection of this type. */
  requestType: string
  /** Makes it an error to start without a handler for this operation. */
  needsHandler?: boolean
}

/** One of the app's methods, which a UI calls in the worker. */
export interface MethodDefinition {
  /** What `client.call` takes, and its key in the `methods` of `serve`. */
  name: string
  /** The type of its argument, if it has one. */
  request?: string | { name: string; stream?: false }
  /** The type of its result, if it has one. */
  response?: string | { name: string; stream?: false }
}

/** Declares what one scope of a spec holds. */
export interface Register {
  /** Declares a struct, an alias, an array, a record or an enum. */
  type<Name extends string>(definition: TypeDefinition<Name>): void
  /** Declares a table whose rows are of a struct. */
  collection(definition: CollectionDefinition): void
  /** Declares an index of a collection, by fields or by words. */
  index(definition: IndexDefinition | SearchIndexDefinition): void
  /** Declares an operation. */
  dispatch(definition: DispatchDefinition): void
}

/** Declares what the `rpc` scope holds. */
export interface RpcRegister {
  /** Declares a type for requests and responses. */
  type<Name extends string>(definition: TypeDefinition<Name>): void
  /** Declares a method. */
  method(definition: MethodDefinition): void
  /** Another name for `method`. */
  rpc(definition: MethodDefinition): void
}

export type Define<R = Register> = (context: { register: R }) => void

/** A function for each scope that the app uses. */
export interface Scopes {
  /** Data on this device only. */
  local?: Define<Omit<Register, 'dispatch'>>
  /** Data synced among one person's devices. */
  identity?: Define
  /** Data synced among the members of a room. */
  room?: Define
  /** The methods that a UI can call in the worker. */
  rpc?: Define<RpcRegister>
}
