// compact-encoding with types. Records are append only: a decoder ignores bytes after its last field.
import c from 'compact-encoding'
import { toBinary } from './bytes.js'
import { CeroError } from './errors.js'

interface State {
  start: number
  end: number
  buffer: Uint8Array
}

export interface Encoding<T> {
  preencode(state: State, value: T): void
  encode(state: State, value: T): void
  decode(state: State): T
}

export type Of<E> = E extends Encoding<infer T> ? T : never

export const bool: Encoding<boolean> = c.bool
export const text: Encoding<string> = c.string
export const key: Encoding<Uint8Array> = c.fixed32
export const signature: Encoding<Uint8Array> = c.fixed64
export const short: Encoding<Uint8Array> = c.fixed(16)
export const bytes: Encoding<Uint8Array> = c.buffer

/** The same bytes as `bytes`, for a string of one character a byte. */
export const binary: Encoding<string> = {
  preencode(state, value) {
    c.uint.preencode(state, value.length)
    state.end += value.length
  },
  encode(state, value) {
    c.uint.encode(state, value.length)
    for (let i = 0; i < value.length; i++) state.buffer[state.start++] = value.charCodeAt(i)
  },
  decode: (state) => toBinary(bytes.decode(state))
}

export const uint: Encoding<number> = {
  ...c.uint,
  decode(state) {
    const value: number = c.uint.decode(state)
    if (!Number.isSafeInteger(value)) throw new Error('The number is too large')
    return value
  }
}

export const list = <T>(item: Encoding<T>): Encoding<T[]> => c.array(item)

export function optional<T>(item: Encoding<T>): Encoding<T | null> {
  const write = (step: 'preencode' | 'encode') => (state: State, value: T | null) => {
    bool[step](state, value !== null)
    if (value !== null) item[step](state, value)
  }
  return {
    preencode: write('preencode'),
    encode: write('encode'),
    decode: (state) => (bool.decode(state) ? item.decode(state) : null)
  }
}

/** Stored by position in `values`. */
export function oneOf<const T extends string>(values: readonly T[]): Encoding<T> {
  return {
    preencode: (state, value) => uint.preencode(state, values.indexOf(value)),
    encode: (state, value) => uint.encode(state, values.indexOf(value)),
    decode(state) {
      const value = values[uint.decode(state)]
      if (value === undefined) throw new Error('Unknown variant')
      return value
    }
  }
}

export function struct<T extends object>(shape: { [K in keyof T]: Encoding<T[K]> }): Encoding<T> {
  const names = Object.keys(shape) as (keyof T)[]
  return {
    preencode(state, value) {
      for (const name of names) shape[name].preencode(state, value[name])
    },
    encode(state, value) {
      for (const name of names) shape[name].encode(state, value[name])
    },
    decode(state) {
      const value = {} as T
      for (const name of names) value[name] = shape[name].decode(state)
      return value
    }
  }
}

/** A field at the end of a record, which earlier releases do not write. */
export function appended<T>(field: Encoding<T>, absent: T): Encoding<T> {
  return { ...field, decode: (state) => (state.start < state.end ? field.decode(state) : absent) }
}

/** Carries its length, so that fields can be appended to it though others follow. */
export const framed = <T>(item: Encoding<T>): Encoding<T> => c.frame(item)

type Variant<T> = { [Type in keyof T]: { type: Type } & T[Type] }[keyof T]

/** One of several structs, told apart by `type`, which is stored by position. */
export function union<T extends Record<string, object>>(shapes: {
  [Type in keyof T]: Encoding<T[Type]>
}): Encoding<Variant<T>> {
  const tag = oneOf(Object.keys(shapes))
  const write = (step: 'preencode' | 'encode') => (state: State, value: Variant<T>) => {
    tag[step](state, value.type as string)
    shapes[value.type][step](state, value)
  }
  return {
    preencode: write('preencode'),
    encode: write('encode'),
    decode(state) {
      const type = tag.decode(state)
      return { type, ...shapes[type].decode(state) } as Variant<T>
    }
  }
}

export const encode: <T>(encoding: Encoding<T>, value: T) => Uint8Array = c.encode

export function decode<T>(encoding: Encoding<T>, data: Uint8Array): T {
  try {
    return c.decode(encoding, data)
  } catch (error) {
    throw CeroError.CORRUPT('A record is damaged', {}, error)
  }
}

/** For bytes from a peer: null if they are not what they should be. */
export function tryDecode<T>(encoding: Encoding<T>, data: Uint8Array): T | null {
  try {
    return c.decode(encoding, data)
  } catch {
    return null
  }
}
