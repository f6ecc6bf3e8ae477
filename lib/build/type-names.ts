// An app may call its types what it likes, and register them in any order, so the compiler cannot
// list the right names. It refuses those that can only be a primitive gone wrong.
type Bits = 8 | 16 | 24 | 32 | 40 | 48 | 56 | 64
type Sized =
  | `uint${1 | 2 | 3 | 4 | 5 | 6 | 7 | Bits}`
  | `int${Bits}`
  | `float${32 | 64}`
  | `fixed${8 | 16 | 24 | 32 | 64}`

/** `Word` with one letter dropped or doubled, or two swapped. */
type Slips<Word extends string, Done extends string = ''> = Word extends `${infer A}${infer Rest}`
  ? | `${Done}${Rest}`
    | `${Done}${A}${A}${Rest}`
    | (Rest extends `${infer B}${infer End}` ? `${Done}${B}${A}${End}` : never)
    | Slips<Rest, `${Done}${A}`>
  : never

type Mistaken =
  | Exclude<Slips<'string' | 'buffer' | 'float64' | 'float32' | 'bigint'>, 'buffer'>
  | `${'uint' | 'int' | 'float' | 'fixed'}${number}`
  | 'number'
  | 'boolean'
  | 'integer'
  | Capitalize<'string' | 'number' | 'boolean' | 'buffer'>

/** A registered type whose short name this refuses can be given by its full name. */
export type TypeName<Name extends string> = Name extends Sized
  ? Name
  : Name extends Mistaken
    ? never
    : Name
