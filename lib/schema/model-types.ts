import type { TypeData, WriteRule } from './spec-data.js'

/** A row, or the data of an operation, before an app's generated types narrow it. */
export type Row = Record<string, unknown>

/** A bound is a key value, or an object with the leading fields of the key. */
export interface Query {
  /** The index that gives the order, and that the bounds are on. By default it is the key. */
  index?: string
  /** Those after this. */
  gt?: unknown
  /** Those from this on. */
  gte?: unknown
  /** Those before this. */
  lt?: unknown
  /** Those up to and including this. */
  lte?: unknown
  /** How many to give at most. */
  limit?: number
  /** Turns the order round. */
  reverse?: boolean
}

/** Encoded keys from `gte` up to but not including `lt`, one character a byte. */
export interface Bounds {
  gte: string
  lt: string
}

/**
 * Encoders check everything and throw a CeroError that names the field. Decoders take bytes from
 * peers: they throw on whatever the encoder would refuse, and skip fields from a later build.
 * Their code is CORRUPT, LIMIT_EXCEEDED, or UPGRADE_REQUIRED for an enum value of a later build.
 */
export interface Codec {
  readonly name: string
  encode(value: unknown): Uint8Array
  /** An absent optional field reads as null. The result shares no memory with `bytes`. */
  decode(bytes: Uint8Array): Row
  /** Some of the fields. `undefined` leaves a field alone, and null clears an optional one. */
  encodePatch(patch: unknown): Uint8Array
  /** Only the fields that the patch names. */
  decodePatch(bytes: Uint8Array): Row
  /**
   * Applies a patch that `decodePatch` accepts to a row, which may be empty, and keeps the fields
   * of a later build. Throws if the result lacks a required field or is too large.
   */
  merge(row: Uint8Array, patch: Uint8Array): Uint8Array
}

/** A codec for a value of any type, with the same checks. */
export interface ValueCodec {
  readonly name: string
  encode(value: unknown): Uint8Array
  decode(bytes: Uint8Array): unknown
}

/** One of the app's RPC methods. A side that has no type carries `undefined`. */
export interface Method {
  readonly name: string
  readonly short: string
  readonly request: ValueCodec
  readonly response: ValueCodec
}

/** One field of a key. */
export interface KeyPart {
  readonly name: string
  readonly required: boolean
  /** Every object has this name, as with `constructor`. */
  readonly inherited: boolean
  /** An index then has an entry for each item, and `key` takes an item. */
  readonly isArray: boolean
  /** Case and accents make no difference to `key`. */
  readonly folded: boolean
  key(value: unknown): string
}

/** A top-level field, as queries see it. */
export interface Column {
  readonly name: string
  readonly isText: boolean
  /** How its values compare. Null if they do not. */
  readonly part: KeyPart | null
  /** The collection whose key it holds. */
  readonly ref: Table | null
}

/** What is kept up to date beside the rows of a table. Each entry leads to a row's key. */
export interface Entries {
  readonly name: string
  readonly fields: readonly string[]
  readonly unique: boolean
  keysOf(row: Row): string[]
}

export interface Keyed {
  /** The full name, such as `@chat/messages`. */
  readonly name: string
  readonly fields: readonly string[]
  /** Its fields, and for an index then those of the table's key that it lacks. */
  readonly parts: readonly KeyPart[]
  /** The key of a decoded row, one character a byte. Keys sort as their values do. */
  keyOf(row: Row): string
  /** Checks the bounds of a query and encodes them. Every key is within those of `{}`. */
  bounds(query: Query): Bounds
}

/** An entry ends with the row's own key, unless the index is unique and the row has its fields. */
export interface Index extends Omit<Keyed, 'keyOf'>, Entries {}

export interface Table extends Keyed {
  readonly codec: Codec
  readonly write: WriteRule
  /** Its rows have an order of their own, which `move` changes. */
  readonly ordered: boolean
  readonly columns: ReadonlyMap<string, Column>
  /** Every table of its scope, by full name. */
  readonly scope: ReadonlyMap<string, Table>
  readonly indexes: readonly Index[]
  /** The index of its words. */
  readonly search: Entries | null
  /** Both kinds of index. */
  readonly maintained: readonly Entries[]
  /** Checks a key as a caller gives it (a value, or an object) and returns just the key's fields. */
  keyFields(key: unknown): Row
  /** By short or full name. Throws NOT_FOUND. */
  index(name: string): Index
}

export interface Action {
  readonly name: string
  readonly codec: Codec
  /** The one collection whose rows have this type, if there is exactly one. */
  readonly table: Table | null
  readonly needsHandler: boolean
}

/** One scope of a spec, compiled. The maps are keyed by full name. */
export interface Model {
  /** Changes whenever anything in the scope does. */
  readonly signature: string
  readonly types: readonly TypeData[]
  readonly tables: ReadonlyMap<string, Table>
  readonly actions: ReadonlyMap<string, Action>
  /** By short or full name. Throws NOT_FOUND. */
  table(name: string): Table
  action(name: string): Action
}
