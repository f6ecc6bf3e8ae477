import test from 'brittle'
import { optional, SAMPLES, table } from '../../helpers/schema.js'

const SEED = 20240229
const types = Object.keys(SAMPLES)
const { codec } = table(types.map((type) => optional(type, type)))

function generator(seed) {
  const below = (n) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0
    return Math.floor((seed / 2 ** 32) * n)
  }
  const pick = (list) => list[below(list.length)]
  const byte = () => (below(2) ? below(8) : below(256))
  const fields = (value) =>
    Object.fromEntries(types.filter(() => below(6) === 0).map((type) => [type, value(type)]))
  return {
    below,
    byte,
    bytes: (size) => Buffer.from(Array.from({ length: size }, byte)),
    row: () => fields((type) => pick(SAMPLES[type])),
    patch: () => fields((type) => pick([null, ...SAMPLES[type]]))
  }
}

/** Each input is refused with one of our errors, or gives a value that the encoder takes. */
function survives(t, inputs) {
  const seen = { accepted: 0, refused: 0 }
  const sides = [
    [codec.decode, codec.encode],
    [codec.decodePatch, codec.encodePatch]
  ]
  for (const bytes of inputs) {
    for (const [decode, encode] of sides) {
      let value
      try {
        value = decode(bytes)
      } catch (error) {
        if (!['CORRUPT', 'LIMIT_EXCEEDED', 'UPGRADE_REQUIRED'].includes(error.code)) {
          return t.fail(`${bytes.toString('hex')} gave ${error.stack}`)
        }
        seen.refused++
        continue
      }
      const again = encode(value)
      if (!again.equals(encode(decode(again)))) return t.fail(`${bytes.toString('hex')} drifts`)
      // Whatever decodes must also merge, into a row that decodes.
      codec.decode(codec.merge(Buffer.alloc(0), bytes))
      seen.accepted++
    }
  }
  t.ok(seen.accepted > 100 && seen.refused > 100, JSON.stringify(seen))
}

const times = (n, make) => Array.from({ length: n }, make)

test('random bytes', (t) => {
  const random = generator(SEED)
  survives(
    t,
    times(5000, () => random.bytes(random.below(12)))
  )
})

test('random bytes as the value of each type', (t) => {
  const random = generator(SEED + 1)
  const framed = () => {
    const value = random.bytes(random.below(10))
    return Buffer.concat([Buffer.from([2 * random.below(types.length), value.length]), value])
  }
  survives(t, times(10_000, framed))
})

test('rows cut short at every byte', (t) => {
  const random = generator(SEED + 2)
  const rows = times(60, () => codec.encode(random.row()))
  survives(
    t,
    rows.flatMap((bytes) => times(bytes.length, (_, end) => bytes.subarray(0, end)))
  )
})

test('patches with changed bytes', (t) => {
  const random = generator(SEED + 3)
  const damaged = () => {
    const bytes = codec.encodePatch(random.patch())
    for (let n = random.below(3); n >= 0; n--) bytes[random.below(bytes.length)] = random.byte()
    return bytes
  }
  survives(t, times(5000, damaged))
})

test('merging bytes agrees with merging objects', (t) => {
  const random = generator(SEED + 4)
  let row = {}
  let bytes = codec.encode(row)
  let steps = 0
  for (; steps < 2000 && bytes.equals(codec.encode(row)); steps++) {
    const patch = random.patch()
    row = { ...row, ...patch }
    bytes = codec.merge(bytes, codec.encodePatch(patch))
  }
  t.is(steps, 2000)
})
