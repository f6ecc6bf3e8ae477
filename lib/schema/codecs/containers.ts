import { isBytes } from '../../base/bytes.js'
import { isPlainObject } from '../../base/json.js'
import type { Row } from '../model-types.js'
import { deeper, Reader, type Value } from './byte-io.js'
import { float } from './numbers.js'
import { buffer, string } from './strings.js'
import { at, refuse } from './value-errors.js'

export function list(type: Value): Value {
  return {
    item: type,
    write(out, value, depth) {
      if (!Array.isArray(value)) refuse('must be an array')
      const inner = deeper(depth)
      let i = 0
      try {
        for (; i < value.length; i++) out.item(type, value[i], inner)
      } catch (error) {
        throw at(i, error)
      }
    },
    read(bytes, start, end, depth) {
      const inner = deeper(depth)
      const reader = new Reader(bytes, start, end)
      const items: unknown[] = []
      try {
        while (reader.more) items.push(reader.item(type, inner))
      } catch (error) {
        throw at(items.length, error)
      }
      return items
    }
  }
}

/** Names and values by turns. As in JSON, an entry that is `undefined` is absent. */
export function record(names: Value, type: Value): Value {
  return {
    write(out, value, depth) {
      if (!isPlainObject(value)) refuse('must be a plain object')
      const inner = deeper(depth)
      for (const [name, item] of Object.entries(value)) {
        if (item === undefined) continue
        try {
          out.item(names, name, inner)
          out.item(type, item, inner)
        } catch (error) {
          throw at(name, error)
        }
      }
    },
    read(bytes, start, end, depth) {
      const inner = deeper(depth)
      const reader = new Reader(bytes, start, end)
      const entries = new Map<string, unknown>()
      while (reader.more) {
        const name = String(reader.item(names, inner))
        try {
          if (entries.has(name)) refuse('is repeated')
          entries.set(name, reader.item(type, inner))
        } catch (error) {
          throw at(name, error)
        }
      }
      // Unlike assignment, this keeps an entry named __proto__ an ordinary one.
      return Object.fromEntries(entries) satisfies Row
    }
  }
}

function constant(value: null | boolean): Value {
  return {
    write() {},
    read: (_, start, end) => (start === end ? value : refuse('has bytes to spare'))
  }
}

function kindOf(value: unknown): number {
  if (value === null) return 0
  if (typeof value === 'boolean') return value ? 2 : 1
  if (typeof value === 'number') return 3
  if (typeof value === 'string') return 4
  if (isBytes(value)) return 5
  if (Array.isArray(value)) return 6
  if (isPlainObject(value)) return 7
  return refuse('must be null, a boolean, a number, a string, a buffer, an array or a plain object')
}

/** One byte for the kind, then the value. */
export const any: Value = {
  nullable: true,
  write(out, value, depth) {
    const kind = kindOf(value)
    out.byte(kind)
    KINDS[kind].write(out, value, depth)
  },
  read(bytes, start, end, depth) {
    if (start === end || bytes[start] >= KINDS.length) refuse('is of no known kind')
    return KINDS[bytes[start]].read(bytes, start + 1, end, depth)
  }
}

const KINDS: readonly Value[] = [
  constant(null),
  constant(false),
  constant(true),
  float(8),
  string,
  buffer(),
  list(any),
  record(string, any)
]
