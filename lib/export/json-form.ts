// Rows as plain JSON, and back. The spec says which strings stand for bytes, dates and large numbers.
import b4a from 'b4a'
import { isBytes } from '../base/bytes.js'
import { isPlainObject } from '../base/json.js'
import { PRIMITIVES } from '../schema/codecs/primitives.js'
import type { TypeData } from '../schema/spec-data.js'

/** `from` leaves what it cannot read as it is, so that the codec refuses it and names the field. */
interface Form {
  to(value: unknown): unknown
  from(json: unknown): unknown
}

type Way = keyof Form

const BASE64 = /^[\w+/-]*={0,2}$/
/** With no zone, a time would mean another moment on each computer. */
const ISO_DATE =
  /^((?:[+-]\d{6}|\d{4})-\d\d-(\d\d))(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(?:Z|([+-]\d\d):?(\d\d)?))?$/i
const ODD_NUMBERS = ['NaN', 'Infinity', '-Infinity', '-0']

const isOdd = (n: unknown): boolean =>
  typeof n === 'number' && (!Number.isFinite(n) || Object.is(n, -0))

function mapValues(value: object, map: (item: unknown, name: string) => unknown): object {
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, map(item, name)]))
}

export const bytesForm: Form = {
  to: (value) => b4a.toString(value, 'base64'),
  from(json) {
    const isBase64 =
      typeof json === 'string' && BASE64.test(json) && json.replace(/=+$/, '').length % 4 !== 1
    return isBase64 ? b4a.from(json.replaceAll('-', '+').replaceAll('_', '/'), 'base64') : json
  }
}

const numberForm: Form = {
  to: (value) => (isOdd(value) ? (Object.is(value, -0) ? '-0' : String(value)) : value),
  from: (json) => (ODD_NUMBERS.includes(json as string) ? Number(json) : json)
}

/** JSON has no bytes and no NaN, so those are objects of one field. One that looks like them is wrapped. */
const anyForm: Form = {
  to(value) {
    if (isBytes(value)) return { $bytes: bytesForm.to(value) }
    if (isOdd(value)) return { $number: numberForm.to(value) }
    if (Array.isArray(value)) return value.map(anyForm.to)
    if (!isPlainObject(value)) return value
    const fields = mapValues(value, anyForm.to)
    return /^\$(bytes|number|object)$/.test(Object.keys(value).join())
      ? { $object: fields }
      : fields
  },
  from(json) {
    if (Array.isArray(json)) return json.map(anyForm.from)
    if (!isPlainObject(json)) return json
    const tag = Object.keys(json).join()
    if (tag === '$bytes') return bytesForm.from(json.$bytes)
    if (tag === '$number') return numberForm.from(json.$number)
    return mapValues(
      tag === '$object' && isPlainObject(json.$object) ? json.$object : json,
      anyForm.from
    )
  }
}

function parseDate(json: unknown): unknown {
  const [, date, day, time = '00:00', hours = '+00', minutes = '00'] =
    (typeof json === 'string' && ISO_DATE.exec(json)) || []
  // JavaScript would take 30 February for a day in March.
  const isDay = date && new Date(`${date}T00:00Z`).getUTCDate() === Number(day)
  return isDay ? new Date(`${date}T${time}${hours}:${minutes}`) : json
}

/** By the TypeScript type of a primitive. */
const FORMS: Record<string, Form> = {
  Uint8Array: bytesForm,
  number: numberForm,
  Date: { to: (value) => (value as Date).toISOString(), from: parseDate },
  bigint: {
    to: String,
    from: (json) =>
      Number.isSafeInteger(json) || (typeof json === 'string' && /^-?\d+$/.test(json))
        ? BigInt(json as string)
        : json
  }
}

/** Turns the values of one scope's types `to` JSON, or `from` it. */
export function converter(
  types: readonly TypeData[],
  way: Way
): (type: string, value: unknown) => unknown {
  const byName = new Map(types.map((type) => [type.name, type]))
  const each = (type: string, value: unknown): unknown =>
    Array.isArray(value) ? value.map((item) => convert(type, item)) : value

  function convert(name: string, value: unknown): unknown {
    if (value === null || value === undefined) return value
    if (name === 'any') return anyForm[way](value)
    const type = byName.get(name)
    if (!type) return FORMS[PRIMITIVES.get(name)?.declared ?? '']?.[way](value) ?? value
    if (type.kind === 'alias') return convert(type.type, value)
    if (type.kind === 'array') return each(type.type, value)
    if (type.kind === 'enum' || !isPlainObject(value)) return value
    if (type.kind === 'record') return mapValues(value, (item) => convert(type.value, item))
    return mapValues(value, (item, fieldName) => {
      const field = type.fields.find((one) => one.name === fieldName)
      return field ? (field.array ? each : convert)(field.type, item) : item
    })
  }
  return convert
}
