import { CeroError } from '../base/errors.js'
import type { Value } from './codecs/byte-io.js'
import { list, record } from './codecs/containers.js'
import { enumeration } from './codecs/numbers.js'
import { PRIMITIVES } from './codecs/primitives.js'
import { Struct } from './codecs/struct.js'
import type { TypeData } from './spec-data.js'

export function invalid(type: string, problem: string, field?: string): never {
  const where = field === undefined ? type : `Field "${field}" of ${type}`
  const details = field === undefined ? { type } : { type, field }
  throw CeroError.INVALID_ARGUMENT(`${where} ${problem}`, details)
}

export function enumValues(type: TypeData & { kind: 'enum' }): (string | number)[] {
  return type.values.map((value, i) => (type.strings ? value : type.offset + i))
}

/** The types of one scope, linked. They may be defined in any order. */
export class LinkedTypes {
  readonly #data = new Map<string, TypeData>()
  /** Null while a type is being linked. */
  readonly #values = new Map<string, Value | null>()

  constructor(types: readonly TypeData[]) {
    for (const type of types) {
      this.#data.set(type.name, type)
      if (type.kind === 'struct') this.#values.set(type.name, new Struct())
    }
    for (const type of types) {
      const value = this.get(type.name, type.name)
      if (type.kind !== 'struct' || !(value instanceof Struct)) continue
      for (const field of type.fields) {
        const item = this.get(field.type, type.name, field.name)
        value.add(field.name, field.array ? list(item) : item, field.required === true, field.ref)
      }
    }
  }

  /** `user` and `field` say who asks, for the error. */
  get(name: string, user: string, field?: string): Value {
    const known = PRIMITIVES.get(name)?.value ?? this.#values.get(name)
    if (known) return known
    if (known === null) invalid(name, 'is defined by itself')
    const type = this.#data.get(name) ?? invalid(user, `has the unknown type ${name}`, field)
    this.#values.set(name, null)
    const value = this.#link(type)
    this.#values.set(name, value)
    return value
  }

  struct(name: string, user: string): Struct {
    const value = this.get(name, user)
    return value instanceof Struct ? value : invalid(user, `needs a type with fields, not ${name}`)
  }

  #link(type: TypeData): Value {
    switch (type.kind) {
      case 'alias':
        return this.get(type.type, type.name)
      case 'array':
        return list(this.get(type.type, type.name))
      case 'enum':
        return enumeration(enumValues(type))
      case 'record': {
        const names = this.get(type.key, type.name)
        if (!names.textual) invalid(type.name, `needs a string type as its key, not ${type.key}`)
        return record(names, this.get(type.value, type.name))
      }
      default:
        return invalid(type.name, 'is of no known kind')
    }
  }
}
