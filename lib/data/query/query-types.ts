// What the compiler checks of a query, from the types that `build()` wrote for a collection.
import type { Query } from '../../schema/model-types.js'
import type { CollectionTypes, Untyped } from '../../schema/spec.js'

export type AnyCollection = Untyped['collections'][string]

/** A member that the declarations of an earlier release lack. */
type Declared<C, Name extends string, Otherwise> = C extends Record<Name, infer T> ? T : Otherwise
type IsUntyped<C extends CollectionTypes> = unknown extends C['row']
  ? true
  : string extends keyof C['row']
    ? true
    : false
type Refs<C> = Declared<C, 'refs', {}>
type Referrers<C> = Declared<C, 'referrers', {}>
type Comparable = string | number | bigint | boolean | Date | Uint8Array

/** Conditions on one field. All of them have to hold. */
interface Comparisons<Value> {
  /** It is one of these. Null stands for absent. */
  in?: readonly (Value | null)[]
  /** It is anything else, or absent. With null, it has any value. */
  ne?: Value | null
  /** It is there, and greater. */
  gt?: Value
  /** It is there, and greater or equal. */
  gte?: Value
  /** It is there, and less. */
  lt?: Value
  /** It is there, and less or equal. */
  lte?: Value
  /** It is text that starts so. */
  prefix?: Value extends string ? string : never
}

/** Null stands for a field that is absent. */
export type Condition<Value> = [Value] extends [readonly (infer Item)[]]
  ? null | { has?: Item; ne?: null }
  : [Value] extends [Comparable]
    ? Value | null | Comparisons<Value>
    : null | { ne?: null }

/** A value or a condition for each of some top-level fields. All have to hold. */
export type Where<C extends CollectionTypes = AnyCollection> =
  IsUntyped<C> extends true
    ? Record<string, unknown>
    : { [Field in keyof C['row']]?: Condition<NonNullable<C['row'][Field]>> }

type Sortable<C extends CollectionTypes> =
  IsUntyped<C> extends true
    ? string
    : {
        [Field in keyof C['row']]: NonNullable<C['row'][Field]> extends Comparable ? Field : never
      }[keyof C['row']] &
        string

/** A field's name, or a direction for each of some fields. Absent values sort first. */
export type OrderBy<C extends CollectionTypes = AnyCollection> =
  Sortable<C> | { [Field in Sortable<C>]?: 'asc' | 'desc' }

type Item<Value> = Value extends readonly (infer One)[] ? One : Value

/** The value of the first field, or the leading fields. A whole row will do. */
type Bound<C extends CollectionTypes, Index> =
  IsUntyped<C> extends true
    ? unknown
    : C extends { leading: infer Leading }
      ? | (Index extends keyof Leading ? Item<Leading[Index]> : Declared<C, 'firstKey', never>)
        | { [Field in keyof C['input']]?: C['input'][Field] | Item<C['input'][Field]> }
        | null
      : unknown

/** A row of the page before, with or without what was included in it, or a key. */
type After<C extends CollectionTypes> =
  IsUntyped<C> extends true
    ? unknown
    : | C['key']
      | null
      | { [Field in keyof C['row']]?: Field extends keyof Refs<C> ? unknown : C['row'][Field] }

/** Which rows of a collection to give, and in what order. */
export interface CollectionQuery<
  C extends CollectionTypes = AnyCollection,
  Index extends C['index'] | undefined = C['index'] | undefined
> extends Query {
  /** The index that the bounds are on. With no `orderBy`, it gives the order. */
  index?: Index
  /** Rows after this, in the index or by key. */
  gt?: Bound<C, Index>
  /** Rows from this on. */
  gte?: Bound<C, Index>
  /** Rows before this. */
  lt?: Bound<C, Index>
  /** Rows up to and including this. */
  lte?: Bound<C, Index>
  /** Conditions on top-level fields. One that is undefined is left out. */
  where?: Where<C>
  /** Every word has to start a word of the row, in any case and with or without accents. */
  search?: string
  /** Ties go by key. */
  orderBy?: OrderBy<C>
  /** The last row of the page before, even if it has been deleted since. */
  after?: After<C>
}

/** The rows to fetch with each row: those that it refers to, and those that refer to it. */
export type Include<C extends CollectionTypes = AnyCollection> =
  IsUntyped<C> extends true
    ? Record<string, boolean | object>
    : {
        [Name in keyof Refs<C> | keyof Referrers<C>]?: Name extends keyof Refs<C>
          ? true | { include?: Include<Extract<Refs<C>[Name], CollectionTypes>> }
          : true | Referring<Extract<Referrers<C>[Name & keyof Referrers<C>], CollectionTypes>>
      }

/** Which of the rows that refer to a row to include. */
interface Referring<C extends CollectionTypes> extends CollectionQuery<C> {
  /** The field that refers, if several do. */
  by?: keyof Refs<C>
  /** What to fetch with each of those in turn. */
  include?: Include<C>
}

/** An inferred type is not checked for names too many, so this makes each of those an error. */
type Exactly<Given, Shape> = Given extends Comparable | readonly unknown[] | null | undefined
  ? Extract<Given, Shape>
  : string extends keyof Extract<Shape, object>
    ? Given
    : {
        [Name in keyof Given]: Name extends KeysOf<Shape>
          ? Name extends 'after' | 'gt' | 'gte' | 'lt' | 'lte'
            ? Extract<Given[Name], ValueAt<Shape, Name>>
            : Exactly<Given[Name], ValueAt<Shape, Name>>
          : never
      }
type KeysOf<Shape> = Shape extends Comparable ? never : keyof Shape
type ValueAt<Shape, Name> = Shape extends Comparable ? never : Shape[Name & keyof Shape]

/** A query with its `include`, from which the type of the result follows. */
export type RowQuery<
  C extends CollectionTypes,
  Index extends C['index'] | undefined,
  Included
> = CollectionQuery<C, Index> & { include?: Included & NoInfer<Exactly<Included, Include<C>>> }

type Nested<C, Given> = RowWith<
  Extract<C, CollectionTypes>,
  Given extends { include: infer More } ? More : {}
>

/** A row with what was included in it. */
export type RowWith<C extends CollectionTypes, Included> = [keyof Included] extends [never]
  ? C['row']
  : IsUntyped<C> extends true
    ? C['row']
    : Omit<C['row'], keyof Included> & {
        -readonly [Name in keyof Included]: Name extends keyof Refs<C> & keyof C['row']
          ? NonNullable<C['row'][Name]> extends readonly unknown[]
            ? (Nested<Refs<C>[Name], Included[Name]> | null)[] | Extract<C['row'][Name], null>
            : Nested<Refs<C>[Name], Included[Name]> | null
          : Nested<Referrers<C>[Name & keyof Referrers<C>], Included[Name]>[]
      }

/** A row without the key that `add` makes. */
export type NewRow<C extends CollectionTypes> = Omit<C['input'], C['keyField'] & string>
