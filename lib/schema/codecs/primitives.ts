import type { Value } from './byte-io.js'
import { any } from './containers.js'
import { bigInteger, bool, date, float, integer } from './numbers.js'
import { ascii, buffer, hex, ip, ipv4, ipv6, json, string } from './strings.js'
import { Struct } from './struct.js'

export interface Primitive {
  value: Value
  /** Its TypeScript type, in generated declarations. */
  declared: string
}

const primitives = new Map<string, Primitive>()

/** By the names that hyperschema gives them, and `any`. */
export const PRIMITIVES: ReadonlyMap<string, Primitive> = primitives

function define(declared: string, values: Record<string, Value>): void {
  for (const [name, value] of Object.entries(values)) primitives.set(name, { value, declared })
}

const SAFE = Number.MAX_SAFE_INTEGER
const unsigned = (bits: number): Value => integer(0, Math.min(2 ** bits - 1, SAFE))
const signed = (bits: number): Value =>
  integer(-Math.min(2 ** (bits - 1), SAFE), Math.min(2 ** (bits - 1) - 1, SAFE))

const port = unsigned(16)
const address = (host: Value): Value =>
  new Struct().add('host', host, true).add('port', port, true).add('family', unsigned(8), false)

for (let n = 1; n <= 8; n++) {
  define('number', {
    [`uint${n}`]: unsigned(n),
    [`uint${n * 8}`]: unsigned(n * 8),
    [`int${n * 8}`]: signed(n * 8)
  })
}
for (const size of [8, 16, 24, 32, 64]) define('Uint8Array', { [`fixed${size}`]: buffer(size) })

define('number', { uint: unsigned(64), int: signed(64), lexint: unsigned(64), port })
define('number', { float32: float(4), float64: float(8) })
define('bigint', {
  bigint: bigInteger(),
  biguint64: bigInteger([0n, 2n ** 64n - 1n]),
  bigint64: bigInteger([-(2n ** 63n), 2n ** 63n - 1n])
})
define('string', { string, utf8: string, ascii, hex, ip, ipv4, ipv6 })
define('Uint8Array', { buffer: buffer(), optionalBuffer: buffer(), raw: buffer() })
define('boolean', { bool })
define('Date', { date })
define('unknown', { json, any })
define('{ host: string; port: number; family?: number | null }', {
  ipAddress: address(ip),
  ipv4Address: address(ipv4),
  ipv6Address: address(ipv6)
})
