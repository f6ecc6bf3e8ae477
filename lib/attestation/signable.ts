import { fromUtf8, isBytes } from '../base/bytes.js'
import { checkJson, isPlainObject } from '../base/json.js'

/** Bytes stay as they are. JSON takes the canonical form of RFC 8785: sorted keys, no spaces. */
export function toSignable(data: unknown): Uint8Array {
  if (isBytes(data)) return data
  checkJson(data, 'data')
  return fromUtf8(canonical(data))
}

// Written out by hand, because an object lists keys such as '10' and '9' in numeric order.
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(',')}]`
  if (!isPlainObject(value)) return JSON.stringify(value)
  const keys = Object.keys(value).filter((key) => value[key] !== undefined)
  const fields = keys.toSorted().map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`)
  return `{${fields.join(',')}}`
}
