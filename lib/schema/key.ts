import { encoding } from './codecs/codec.js'
import { ABSENT, LAST } from './codecs/key-order.js'
import { isRow, refuseField, Struct, valueOf, type Field } from './codecs/struct.js'
import { at, explain, refuse } from './codecs/value-errors.js'
import { foldText } from './fold-text.js'
import { invalid } from './linked-types.js'
import type { Bounds, Index, Keyed, KeyPart, Query, Row } from './model-types.js'

/** Null if the field's type cannot be in a key. */
export function partOf(
  { name, type, required, inherited }: Field,
  folded: boolean
): KeyPart | null {
  const { key } = type.item ?? type
  if (!key) return null
  const foldedKey = (value: unknown): string =>
    key(typeof value === 'string' ? foldText(value) : value)
  return { name, required, inherited, folded, isArray: !!type.item, key: folded ? foldedKey : key }
}

function encodePart(part: KeyPart, value: unknown): string {
  try {
    if (value !== null && value !== undefined) return part.key(value)
    return part.required && !part.isArray ? refuse('is required') : ABSENT
  } catch (error) {
    throw at(part.name, error)
  }
}

/** The key of a collection, or of an index if `primary` is the key of its collection. */
export class Key implements Keyed, Index {
  readonly parts: KeyPart[]
  readonly #struct: Struct
  readonly #own = new Struct()
  readonly #array: KeyPart | undefined

  constructor(
    readonly name: string,
    readonly fields: readonly string[],
    struct: Struct,
    readonly unique: boolean = true,
    primary: readonly string[] = [],
    folded: readonly string[] = []
  ) {
    this.#struct = struct
    // Two keys may fold to one, so a folded field does not tell rows apart.
    const lacking = primary.filter((field) => !fields.includes(field) || folded.includes(field))
    this.parts = [...fields, ...lacking].map((field, i) => {
      const found =
        struct.byName.get(field) ?? invalid(name, 'is in the key but not the type', field)
      if (i < fields.length) this.#own.add(field, found.type, true)
      const part = partOf(found, i < fields.length && folded.includes(field))
      return part ?? invalid(name, 'has a type that cannot be in a key', field)
    })
    const [array, second] = this.parts.filter((part) => part.isArray)
    if (second) invalid(name, 'is a second array, and an index takes one', second.name)
    this.#array = array
  }

  keyOf(row: Row): string {
    try {
      return this.#encode(row, this.parts.length)
    } catch (error) {
      throw explain(error, this.name)
    }
  }

  /** One for each item of the array among its fields. An empty array counts as absent. */
  keysOf(row: Row): string[] {
    if (!this.#array) return [this.keyOf(row)]
    const { name } = this.#array
    const items = (row[name] ?? []) as unknown[]
    const keys = (items.length > 0 ? items : [null]).map((item) =>
      this.keyOf({ ...row, [name]: item })
    )
    return [...new Set(keys)]
  }

  bounds(query: Query): Bounds {
    try {
      const [gt, gte, lt, lte] = [query.gt, query.gte, query.lt, query.lte].map((bound) =>
        this.#prefix(bound)
      )
      const after = gt && gt + LAST
      const through = lte + LAST
      return { gte: after > gte ? after : gte, lt: lt && lt < through ? lt : through }
    } catch (error) {
      throw explain(error, this.name)
    }
  }

  pick(key: unknown): Row {
    const picked: Row = {}
    encoding(this.name, (out) => {
      const given = this.#asRow(key)
      for (const field of this.#own.fields) picked[field.name] = valueOf(given, field)
      this.#own.write(out, picked, 0)
    })
    return picked
  }

  #encode(row: Row, count: number): string {
    let key = ''
    // Rows that lack a field of a unique index do not clash: they are told apart by their own key.
    let distinct = this.unique
    for (let i = 0; i < count && !(distinct && i === this.fields.length); i++) {
      const part = encodePart(this.parts[i], valueOf(row, this.parts[i]))
      if (part === ABSENT) distinct = false
      key += part
    }
    return key
  }

  #asRow(key: unknown): Row {
    if (key === undefined || key === null) return {}
    if (isRow(key)) return key
    return this.fields.length > 0 ? { [this.fields[0]]: key } : refuse('has one row, and no key')
  }

  /** Empty if there is no bound. A whole row serves as one, which is how a caller pages. */
  #prefix(bound: unknown): string {
    if (bound === undefined || bound === null) return ''
    const row = this.#asRow(bound)
    this.#struct.checkNames(row)
    const given = this.parts.map((part) => valueOf(row, part) !== undefined)
    const count = given.indexOf(false)
    if (count === -1) return this.#encode(row, given.length)
    const stray = count === 0 && Object.values(row).some((value) => value !== undefined)
    if (stray || given.includes(true, count)) {
      refuseField(this.parts[count].name, 'is missing from a bound, which names the leading fields')
    }
    return this.#encode(row, count)
  }
}
