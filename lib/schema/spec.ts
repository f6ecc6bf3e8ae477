import type { Row } from './model-types.js'

/** What the compiler knows of one collection. */
export interface CollectionTypes {
  /** A row as it is read: an absent optional field is null. */
  row: unknown
  /** A row as it is written: optional fields may be left out. */
  input: unknown
  key: unknown
  /** The names of its indexes, short and full. */
  index: string
  /** The one field of its key. The declarations of an earlier release lack this. */
  keyField?: string
}

/** What the compiler knows of one scope, by short and by full name. `build()` writes these. */
export interface ScopeTypes {
  collections: Record<string, CollectionTypes>
  actions: Record<string, unknown>
}

/** The types of a scope whose spec came with no declarations. */
export interface Untyped {
  collections: Record<string, { row: Row; input: Row; key: unknown; index: string }>
  actions: Record<string, Row>
}

/** One scope of a spec: plain data, made by `build()`. */
export interface ScopeSpec<T extends ScopeTypes = Untyped> {
  readonly scope: 'local' | 'identity' | 'room'
  /** Never set: it carries the generated types. */
  readonly __types?: T
}

export type RpcTypes = Record<string, { request: unknown; response: unknown }>

export interface RpcSpec<T extends RpcTypes = RpcTypes> {
  readonly scope: 'rpc'
  /** Never set: it carries the generated types. */
  readonly __types?: T
}

/** Any spec that `build()` made. */
export interface AnySpec {
  readonly local: ScopeSpec<ScopeTypes>
  readonly identity: ScopeSpec<ScopeTypes>
  readonly room: ScopeSpec<ScopeTypes>
  readonly rpc: RpcSpec
}

/** A spec with no declarations: any name, any row. */
export interface Spec {
  readonly local: ScopeSpec
  readonly identity: ScopeSpec
  readonly room: ScopeSpec
  readonly rpc: RpcSpec
}

export type TypesOf<S extends { readonly __types?: unknown }> = NonNullable<S['__types']>
