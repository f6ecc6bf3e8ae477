import test from 'brittle'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { model, optional, refusal, required, SAMPLES, table, thrown } from '../../helpers/schema.js'

const codecOf = (...fields) => table(fields).codec
const trip = (codec, row) => codec.decode(codec.encode(row))
const hex = (bytes) => Buffer.from(bytes).toString('hex')

test('every type comes back as it was stored, and an absent field as null', (t) => {
  for (const [type, values] of Object.entries(SAMPLES)) {
    const codec = codecOf(optional('one', type), optional('many', type, { array: true }))
    const rows = [...values.map((one) => ({ one, many: null })), { one: null, many: values }]
    t.alike(
      rows.map((row) => trip(codec, row)),
      rows,
      type
    )
    t.alike(trip(codec, { one: undefined }), { one: null, many: null })
  }
})

test('the stored form never changes', (t) => {
  const stored = [
    ['string', 'é', '02c3a9'],
    ['uint', 0, '00'],
    ['uint', 258, '020102'],
    ['int', -258, '03000102'],
    ['bigint', -258n, '03000102'],
    ['bool', true, '0101'],
    ['date', new Date(256), '020100'],
    ['float32', 1, '043f800000'],
    ['float64', 1, '083ff0000000000000'],
    ['colour', 'blue', '0102'],
    ['json', [1], '035b315d'],
    ['any', { a: [null, true, 'b', Buffer.from([9])] }, '0f0701610b0601000102020462020509'],
    ['path', [{ x: 1, label: 'a' }], '0706000101020161'],
    ['scores', { a: 1 }, '0401610101'],
    ['string', 'a'.repeat(128), `8001${'61'.repeat(128)}`]
  ]
  for (const [type, value, bytes] of stored) {
    const codec = codecOf(optional('skipped', 'uint'), optional('value', type))
    t.is(hex(codec.encode({ value })), `02${bytes}`, type)
    t.alike(codec.decode(Buffer.from(`02${bytes}`, 'hex')).value, value)
    t.is(hex(codec.encodePatch({ skipped: null, value: null })), '0103')
  }
})

test('a wrong value is refused by the name of its field', (t) => {
  const wrong = {
    uint: [-1, 1.5, '1', NaN, Infinity, 2 ** 53, 1n, true],
    uint3: [8],
    uint8: [256],
    int8: [-129, 128],
    float32: [0.1, 1e300],
    float64: ['1'],
    bigint: [1],
    biguint64: [-1n, 2n ** 64n],
    bool: [0, 'true'],
    date: [0, new Date(NaN)],
    string: [1, Buffer.alloc(1), '\ud83d', `${'a'.repeat(500)}\ude00`],
    ascii: ['é'],
    hex: ['abc', 'zz'],
    ipv4: ['256.0.0.1', '127.0.0', '127.0.0.1.', '127.0.0.1\n', '::1'],
    ipv6: ['127.0.0.1', ':::', '1::2::3', '1:2', '::g'],
    buffer: ['text', [1], new Uint16Array(1)],
    fixed32: [Buffer.alloc(31), Buffer.alloc(33)],
    json: [NaN, new Date(), Buffer.alloc(1), [undefined], 1n],
    any: [new Date(), new Map(), () => {}, 1n],
    colour: ['pink', 0],
    level: [0, 3, 'low'],
    point: [[], 'x', new Map()],
    path: [{}, new Set()],
    scores: [[], new Map()]
  }
  for (const [type, values] of Object.entries(wrong)) {
    const codec = codecOf(optional('v', type))
    const expected = values.map(() => ['INVALID_ARGUMENT', 'v'])
    t.alike(
      values.map((v) => refusal(() => codec.encode({ v }))),
      expected,
      type
    )
    t.alike(
      values.map((v) => refusal(() => codec.encodePatch({ v }))),
      expected
    )
  }
})

test('an error gives the path to the field, and never its value', (t) => {
  const codec = codecOf(required('id', 'uint'), optional('path', 'path'))
  const field = (row) => thrown(() => codec.encode(row)).details.field
  t.is(field({}), 'id')
  t.is(field({ id: null }), 'id')
  t.is(field({ id: 1, txet: 1 }), 'txet')
  t.is(field({ id: 1, path: [{ x: 1 }, { x: 1, y: 2 }] }), 'path[1].y')
  t.is(field({ id: 1, path: [null] }), 'path[0]')
  t.is(field(JSON.parse('{"id":1,"__proto__":{}}')), '__proto__')
  const { message } = thrown(() => codec.encode({ id: 'hunter2' }))
  t.ok(message.startsWith('Field "id" of @app/row must be a whole number'))
  t.absent(message.includes('hunter2'))
  for (const row of [null, undefined, 'row', []]) {
    t.alike(
      refusal(() => codec.encode(row)),
      ['INVALID_ARGUMENT', undefined]
    )
  }
})

test('names that objects inherit are ordinary names', (t) => {
  const codec = codecOf(optional('constructor', 'string'), optional('any', 'any'))
  const row = trip(codec, { any: JSON.parse('{"__proto__":{"admin":true}}') })
  t.is(row.constructor, null)
  t.alike(Object.keys(row.any), ['__proto__'])
  t.is(row.any.admin, undefined)
})

test('null is a value of a required json field', (t) => {
  const codec = codecOf(required('value', 'json'))
  t.alike(trip(codec, { value: null }), { value: null })
  t.alike(
    refusal(() => codec.encode({})),
    ['INVALID_ARGUMENT', 'value']
  )
})

test('nesting is limited, when writing and when reading', (t) => {
  const codec = codecOf(optional('child', 'tree'), optional('any', 'any'))
  const nest = (levels) => (levels === 1 ? { child: null } : { child: nest(levels - 1) })
  const deepest = codec.encode(nest(LIMITS.depth))
  t.alike(codec.decode(deepest).child, nest(LIMITS.depth - 1))
  t.is(thrown(() => codec.encode(nest(LIMITS.depth + 1))).details.limit, 'depth')
  const deeper = Buffer.concat([Buffer.from([0, deepest.length]), deepest])
  t.is(thrown(() => codec.decode(deeper)).details.limit, 'depth')
  const loop = []
  loop.push(loop)
  t.is(thrown(() => codec.encode({ any: loop })).code, 'LIMIT_EXCEEDED')
})

test('sizes up to the limit work, and one more byte does not', (t) => {
  const codec = codecOf(optional('a', 'buffer'), optional('b', 'buffer'))
  for (const size of [127, 128, 16383, 16384, 2 ** 21 - 1, 2 ** 21, LIMITS.operation - 5]) {
    const a = Buffer.alloc(size, 'abc')
    t.ok(a.equals(trip(codec, { a }).a), `${size} bytes`)
  }
  const over = Buffer.alloc(LIMITS.operation - 4)
  t.alike(
    refusal(() => codec.encode({ a: over })),
    ['LIMIT_EXCEEDED', 'a']
  )
  const half = Buffer.alloc(LIMITS.operation / 2)
  const [row, patch] = [codec.encode({ a: half }), codec.encodePatch({ b: half })]
  t.is(thrown(() => codec.merge(row, patch)).code, 'LIMIT_EXCEEDED')
  t.is(thrown(() => codec.decode(Buffer.concat([row, patch]))).code, 'LIMIT_EXCEEDED')
})

test('results share no memory, even when a getter encodes', (t) => {
  const codec = codecOf(optional('a', 'string'), optional('b', 'buffer'))
  const bytes = codec.encode({
    a: 'outer',
    get b() {
      return codec.encode({ a: 'inner' })
    }
  })
  const row = codec.decode(bytes)
  bytes.fill(0)
  t.is(row.a, 'outer')
  t.is(codec.decode(row.b).a, 'inner')
})

test('a patch sets, clears and leaves alone', (t) => {
  const codec = codecOf(required('id', 'uint'), optional('a', 'uint'), optional('b', 'string'))
  const patch = codec.encodePatch({ id: undefined, a: 0, b: null })
  t.alike(codec.decodePatch(patch), { a: 0, b: null })
  const merged = codec.merge(codec.encode({ id: 1, b: 'old' }), patch)
  t.is(hex(merged), hex(codec.encode({ id: 1, a: 0 })))
  t.alike(
    refusal(() => codec.encodePatch({ id: null })),
    ['INVALID_ARGUMENT', 'id']
  )
  t.alike(
    refusal(() => codec.decodePatch(Buffer.from([1]))),
    ['CORRUPT', 'id']
  )
  t.alike(
    refusal(() => codec.merge(Buffer.alloc(0), patch)),
    ['INVALID_ARGUMENT', 'id']
  )
})

test('an older build reads around newer fields, and its patches keep them', (t) => {
  const fields = [required('id', 'uint'), optional('text', 'string')]
  const older = codecOf(...fields)
  const newer = codecOf(
    ...fields,
    optional('tags', 'string', { array: true }),
    optional('n', 'int')
  )
  let bytes = newer.encode({ id: 1, text: 'a', tags: ['x'], n: -1 })
  t.alike(older.decode(bytes), { id: 1, text: 'a' })
  bytes = older.merge(bytes, older.encodePatch({ text: 'b' }))
  const patch = newer.encodePatch({ n: null })
  t.alike(older.decodePatch(patch), {})
  t.alike(newer.decode(older.merge(bytes, patch)), { id: 1, text: 'b', tags: ['x'], n: null })
  t.alike(newer.decode(older.encode({ id: 2 })), { id: 2, text: null, tags: null, n: null })
})

test('an enum value from a later build asks for an upgrade', (t) => {
  const codec = (values) =>
    model(({ register }) => {
      register.type({ name: 'mood', enum: values, strings: true })
      register.type({ name: 'note', fields: [optional('mood', 'mood')] })
      register.dispatch({ name: 'note', requestType: 'note' })
    }).action('note').codec
  const bytes = codec(['glad', 'sad']).encode({ mood: 'sad' })
  t.alike(
    refusal(() => codec(['glad']).decode(bytes)),
    ['UPGRADE_REQUIRED', 'mood']
  )
})

test('bytes that no encoder writes are refused', (t) => {
  const malformed = [
    ['uint', '000101000102', 'a repeated field'],
    ['uint', '0200000101', 'fields out of order'],
    ['uint', '01', 'a cleared field in a row'],
    ['uint', '0005', 'a length beyond the end'],
    ['uint', '00ffffffff0f', 'a huge length'],
    ['uint', '008000', 'a padded length'],
    ['uint', '00020001', 'a negative'],
    ['uint', '000720000000000000', 'an unsafe integer'],
    ['int', '000100', 'minus zero'],
    ['bool', '000102', 'a third boolean'],
    ['string', '0001ff', 'not UTF-8'],
    ['string', '0003eda0bd', 'a surrogate in UTF-8'],
    ['fixed32', '000100', 'a short key'],
    ['json', '00017b', 'not JSON'],
    ['json', '00053165393939', 'an infinite number in JSON'],
    ['point', '0000', 'no required field'],
    ['scores', '0006016100016100', 'a repeated entry'],
    ['any', '000108', 'an unknown kind']
  ]
  for (const [type, bytes, what] of malformed) {
    const codec = codecOf(optional('v', type))
    t.is(thrown(() => codec.decode(Buffer.from(bytes, 'hex'))).code, 'CORRUPT', what)
  }
})
