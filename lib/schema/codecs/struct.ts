// A struct is its present fields in order: a tag of twice the position, a length, the value.
// In a patch, a tag with the low bit set stands alone and clears the field.
import type { Row } from '../model-types.js'
import { deeper, Reader, type Value, type Writer } from './byte-io.js'
import { at, refuse } from './value-errors.js'

export interface Field {
  readonly name: string
  readonly type: Value
  readonly required: boolean
  /** Every object has this name, as with `constructor`: only an own property counts. */
  readonly inherited: boolean
  /** The collection whose key it holds. */
  readonly ref?: string
}

/** An object that keeps its data in properties, unlike an array, a buffer, a Date or a Map. */
export function isRow(value: unknown): value is Row {
  if (typeof value !== 'object' || value === null) return false
  return (
    Object.getPrototypeOf(value) === Object.prototype ||
    Object.prototype.toString.call(value) === '[object Object]'
  )
}

export function valueOf(row: Row, field: Pick<Field, 'name' | 'inherited'>): unknown {
  return field.inherited && !Object.hasOwn(row, field.name) ? undefined : row[field.name]
}

export function refuseField(name: string, reason: string): never {
  try {
    refuse(reason)
  } catch (error) {
    throw at(name, error)
  }
}

export class Struct implements Value {
  readonly fields: Field[] = []
  readonly byName: Map<string, Field> = new Map()

  /** Apart from the constructor, because a field may have the struct's own type. */
  add(name: string, type: Value, required: boolean, ref?: string): this {
    const field = { name, type, required, ref, inherited: name in Object.prototype }
    this.fields.push(field)
    this.byName.set(name, field)
    return this
  }

  checkNames(row: Row): void {
    for (const name in row) {
      if (!this.byName.has(name) && row[name] !== undefined)
        refuseField(name, 'is not in the schema')
    }
  }

  write(out: Writer, row: unknown, depth: number, patch = false): void {
    if (!isRow(row)) refuse('must be an object')
    this.checkNames(row)
    const inner = deeper(depth)
    const { fields } = this
    let i = 0
    try {
      for (; i < fields.length; i++) {
        const field = fields[i]
        const value = valueOf(row, field)
        if (value === undefined) {
          if (field.required && !patch) refuse('is required')
        } else if (value !== null || (field.required && field.type.nullable)) {
          out.varint(i * 2)
          out.item(field.type, value, inner)
        } else if (field.required) refuse('is required')
        else if (patch) out.varint(i * 2 + 1)
      }
    } catch (error) {
      throw at(fields[i].name, error)
    }
  }

  read(bytes: Uint8Array, start: number, end: number, depth: number, patch = false): Row {
    const inner = deeper(depth)
    const cursor = new Cursor(bytes, start, end)
    const { fields } = this
    const row: Row = {}
    cursor.next()
    for (let i = 0; i < fields.length; i++) {
      const field = fields[i]
      const present = cursor.position === i
      try {
        if (present && !cursor.cleared) {
          row[field.name] = field.type.read(bytes, cursor.start, cursor.offset, inner)
        } else if (present || !patch) {
          if (field.required) refuse('is required')
          if (present && !patch) refuse('is cleared outside a patch')
          row[field.name] = null
        }
      } catch (error) {
        throw at(field.name, error)
      }
      if (present) cursor.next()
    }
    // What is left comes from a later build.
    for (; cursor.position !== END; cursor.next()) {
      if (cursor.cleared && !patch) refuse('clears a field outside a patch')
    }
    return row
  }

  /** Copies fields without reading them, so those of a later build survive. */
  merge(out: Writer, rowBytes: Uint8Array, patchBytes: Uint8Array): void {
    const row = new Cursor(rowBytes, 0, rowBytes.length)
    const patch = new Cursor(patchBytes, 0, patchBytes.length)
    row.next()
    patch.next()
    let unseen = 0
    while (row.position !== END || patch.position !== END) {
      const source = patch.position <= row.position ? patch : row
      const { position } = source
      if (!source.cleared) {
        this.#checkOptional(unseen, position)
        unseen = position + 1
        out.append(source.bytes.subarray(source.tagged, source.offset))
      }
      if (row.position === position) row.next()
      if (patch.position === position) patch.next()
    }
    this.#checkOptional(unseen, END)
  }

  #checkOptional(from: number, to: number): void {
    for (let i = from; i < to && i < this.fields.length; i++) {
      if (this.fields[i].required) refuseField(this.fields[i].name, 'is required')
    }
  }
}

/** Beyond any position that a tag can hold. */
const END = 2 ** 28

class Cursor extends Reader {
  position = -1
  cleared = false
  /** Where the field's tag began. */
  tagged = 0

  next(): void {
    if (this.offset >= this.end) {
      this.position = END
      return
    }
    this.tagged = this.offset
    const tag = this.varint()
    if (tag >>> 1 <= this.position) refuse('has its fields out of order')
    this.position = tag >>> 1
    this.cleared = (tag & 1) === 1
    if (!this.cleared) this.skip()
  }
}
