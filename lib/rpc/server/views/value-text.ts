// Values as the text that an inspector shows, and the text of its query box as a query.
import { invalid } from '../../../base/args.js'
import { fromHex, isBytes, toHex } from '../../../base/bytes.js'
import { isPlainObject } from '../../../base/json.js'
import type { Shown } from '../../views.js'

const MAX_LINE = 200
const MAX_FULL = 20_000
const MAX_BYTES = 32

const cut = (text: string, max: number): string =>
  text.length > max ? `${text.slice(0, max)}…` : text

function simpleText(value: unknown): string | null {
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  if (typeof value === 'bigint') return String(value)
  if (!isBytes(value)) return null
  const more = value.length > MAX_BYTES ? '…' : ''
  return `<${value.length} bytes: ${toHex(value.subarray(0, MAX_BYTES))}${more}>`
}

function jsonOf(value: unknown, indent?: number): string {
  // The replacer's own argument has been through `toJSON`, which spells out a Buffer.
  function replace(this: Record<string, unknown>, key: string): unknown {
    return simpleText(this[key]) ?? this[key]
  }
  return JSON.stringify(value, replace, indent)
}

export function lineOf(value: unknown): string {
  return cut(typeof value === 'string' ? value : (simpleText(value) ?? jsonOf(value)), MAX_LINE)
}

export const fullOf = (value: unknown): string => cut(jsonOf(value, 2), MAX_FULL)

export const shown = (value: unknown): Shown => ({ line: lineOf(value), full: fullOf(value) })

/** A string in either kind of quotes, a name before a colon, or a comma after the last item. */
const TOKEN =
  /"(?:[^"\\]|\\.)*"|'((?:[^'\\]|\\.)*)'|(?<![\w$])([a-z_$][\w$]*)(?=\s*:)|,(?=\s*[}\]])/gi

/** Words to search for, or a query in JSON whose names need no quotes. Nothing is evaluated. */
export function parseQuery(text: string): Record<string, unknown> {
  const typed = text.trim()
  if (!typed.includes('{')) return typed ? { search: typed } : {}
  const json = typed.replace(TOKEN, (token, single?: string, name?: string) => {
    if (token === ',') return ''
    if (name !== undefined) return `"${name}"`
    if (single === undefined) return token
    const requote = (part: string): string => (part === '"' ? '\\"' : part === "\\'" ? "'" : part)
    return `"${single.replace(/\\.|"/g, requote)}"`
  })
  try {
    return JSON.parse(json, (_, value) => revive(value))
  } catch {
    throw invalid('The query', 'words to search for, or JSON such as { where: { id: "a" } }')
  }
}

function revive(value: unknown): unknown {
  if (!isPlainObject(value) || Object.keys(value).length !== 1) return value
  const { $date, $bytes, $bigint } = value
  if (typeof $date === 'string') return new Date($date)
  if (typeof $bytes === 'string' && /^([\da-f]{2})*$/i.test($bytes)) return fromHex($bytes)
  return typeof $bigint === 'string' ? BigInt($bigint) : value
}
