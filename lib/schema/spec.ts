import type { Row } from './model-types.js'

/** What the compiler knows of one collection. */
export interface CollectionTypes {
  /** A row as it is read: an absent optional field is null. */
  row: unknown
  /** A row as it is written: optional fields may be left out. */
  input: unknown
  /** What `get`, `update` and `delete` take. */
  key: unknown
  /** The names of its indexes, short and full. */
  index: string
  /** The one field of its key. The declarations of an earlier release lack this. */
  keyField?: string
}

/** What the compiler knows of one scope, by short and by full name. `build()` writes these. */
export interface ScopeTypes {
  /** The types of each collection. */
  collections: Record<string, CollectionTypes>
  /** The type of each operation's data. */
  actions: Record<string, unknown>
}

/** The types of a scope whose spec came with no declarations. */
export interface Untyped {
  /** Any name, with any row. */
  collections: Record<string, { row: Row; input: Row; key: unknown; index: string }>
  /** Any name, with any data. */
  actions: Record<string, Row>
}

/** One scope of a spec: plain data, made by `build()`. */
export interface ScopeSpec<T extends ScopeTypes = Untyped> {
  /** Which scope it describes. */
  readonly scope: 'local' | 'identity' | 'room'
  /** Never set: it carries the generated types. */
  readonly __types?: T
}

export type RpcTypes = Record<string, { request: unknown; response: unknown }>

/** The `rpc` scope of a spec: plain data, made by `build()`. */
export interface RpcSpec<T extends RpcTypes = RpcTypes> {
  /** Tells it from the other scopes. */
  readonly scope: 'rpc'
  /** Never set: it carries the generated types. */
  readonly __types?: T
}

/** Any spec that `build()` made. */
export interface AnySpec {
  /** Data on this device only. */
  readonly local: ScopeSpec<ScopeTypes>
  /** Data synced among one person's devices. */
  readonly identity: ScopeSpec<ScopeTypes>
  /** Data synced among the members of a room. */
  readonly room: ScopeSpec<ScopeTypes>
  /** The methods that a UI can call in the worker. */
  readonly rpc: RpcSpec
}

/** A spec with no declarations: any name, any row. */
export interface Spec {
  /** Data on this device only. */
  readonly local: ScopeSpec
  /** Data synced among one person's devices. */
  readonly identity: ScopeSpec
  /** Data synced among the members of a room. */
  readonly room: ScopeSpec
  /** The methods that a UI can call in the worker. */
  readonly rpc: RpcSpec
}

export type TypesOf<S extends { readonly __types?: unknown }> = NonNullable<S['__types']>
