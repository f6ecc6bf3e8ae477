import { encoding } from './codecs/codec.js'
import { ABSENT, LAST } from './codecs/key-order.js'
import { isRow, refuseField, Struct, valueOf, type Field } from './codecs/struct.js'
import { at, explain, refuse } from './codecs/value-errors.js'
import { invalid } from './linked-types.js'
import type { Bounds, Keyed, Query, Row } from './model-types.js'

interface Part extends Field {
  readonly key: (value: unknown) => string
}

function encodePart(part: Part, value: unknown): string {
  try {
    if (value !== null && value !== undefined) return part.key(value)
    return part.required ? refuse('is required') : ABSENT
  } catch (error) {
    throw at(part.name, error)
  }
}

/** The key of a collection, or of an index if `primary` is the key of its collection. */
export class Key implements Keyed {
  readonly #struct: Struct
  /** Its own fields, then those of the primary key that it lacks. */
  readonly #parts: Part[]
  readonly #own = new Struct()

  constructor(
    readonly name: string,
    readonly fields: readonly string[],
    struct: Struct,
    readonly unique: boolean = true,
    primary: readonly string[] = []
  ) {
    this.#struct = struct
    this.#parts = [...fields, ...primary.filter((name) => !fields.includes(name))].map((field) => {
      const found =
        struct.byName.get(field) ?? invalid(name, 'is in the key but not the type', field)
      const key = found.type.key ?? invalid(name, 'has a type that cannot be in a key', field)
      return { ...found, key }
    })
    for (const part of this.#parts.slice(0, fields.length))
      this.#own.add(part.name, part.type, true)
  }

  keyOf(row: Row): string {
    try {
      return this.#encode(row, this.#parts.length)
    } catch (error) {
      throw explain(error, this.name)
    }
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
      const part = encodePart(this.#parts[i], valueOf(row, this.#parts[i]))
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
    const given = this.#parts.map((part) => valueOf(row, part) !== undefined)
    const count = given.indexOf(false)
    if (count === -1) return this.#encode(row, given.length)
    const stray = count === 0 && Object.values(row).some((value) => value !== undefined)
    if (stray || given.includes(true, count)) {
      refuseField(
        this.#parts[count].name,
        'is missing from a bound, which names the leading fields'
      )
    }
    return this.#encode(row, count)
  }
}
