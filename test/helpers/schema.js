import { defineSpec } from '../../dist/lib/build/define-spec.js'
import { compile } from '../../dist/lib/schema/index.js'

export const required = (name, type, more) => ({ name, type, required: true, ...more })
export const optional = (name, type, more) => ({ name, type, ...more })

/** The compiled room scope of the namespace `app`. */
export function model(room) {
  return compile(defineSpec('app', { room }).room)
}

/** The types of `SAMPLES` that are no primitives. */
export function sampleTypes(register) {
  register.type({ name: 'point', fields: [required('x', 'int'), optional('label', 'string')] })
  register.type({ name: 'tree', fields: [optional('child', 'tree')] })
  register.type({ name: 'colour', enum: ['red', 'green', 'blue'], strings: true })
  register.type({ name: 'level', enum: ['low', 'high'] })
  register.type({ name: 'title', alias: 'string' })
  register.type({ name: 'path', array: true, type: '@app/point' })
  register.type({ name: 'scores', record: true, key: 'string', value: 'uint' })
}

/** A collection of rows with these fields. They may use the sample types. */
export function table(fields, key = [], indexes = []) {
  return model(({ register }) => {
    register.type({ name: 'row', fields })
    sampleTypes(register)
    register.collection({ name: 'rows', schema: 'row', key })
    for (const index of indexes) register.index({ collection: 'rows', ...index })
  }).table('rows')
}

export function thrown(fn) {
  try {
    fn()
  } catch (error) {
    return error
  }
  throw new Error(`Expected this to throw: ${fn}`)
}

/** The code of the error that `fn` throws, and the field that it names. */
export function refusal(fn) {
  const { code, details } = thrown(fn)
  return [code, details?.field]
}

const SAFE = Number.MAX_SAFE_INTEGER
const hex = (text) => Buffer.from(text, 'hex')

/** For each type that can be in a key, values in ascending order. */
export const ORDERED = {
  uint: [0, 1, 127, 128, 255, 256, 65535, 65536, 2 ** 32 - 1, 2 ** 32, SAFE],
  uint1: [0, 1],
  uint8: [0, 255],
  int: [-SAFE, -(2 ** 32), -65536, -257, -256, -255, -2, -1, 0, 1, 255, 256, SAFE],
  int8: [-128, 0, 127],
  port: [0, 65535],
  float32: [-1.5, 0, Math.fround(0.1), Infinity],
  float64: [-Infinity, -1e300, -1.5, -5e-324, 0, 5e-324, 0.1, 1, 1e300, Infinity, NaN],
  bigint: [-(2n ** 3000n), -256n, -255n, -1n, 0n, 1n, 255n, 256n, 2n ** 3000n],
  biguint64: [0n, 2n ** 64n - 1n],
  bigint64: [-(2n ** 63n), 2n ** 63n - 1n],
  bool: [false, true],
  date: [-8.64e15, -1, 0, 1700000000000, 8.64e15].map((ms) => new Date(ms)),
  string: [
    '',
    '\0',
    '\0\0',
    '\0\x01',
    '\x01',
    'a',
    'a\0',
    'a\0b',
    'aa',
    'x'.repeat(200),
    'é',
    'ÿ',
    '名前',
    '\ufeff\ufeffa',
    '\ufffd',
    '😀'
  ],
  ascii: ['', 'abc'],
  hex: ['', '00AB', '00ab'],
  ipv4: ['0.0.0.0', '127.0.0.1'],
  ipv6: ['0:0:0:0:0:0:0:1', '::', '::1', '::ffff:127.0.0.1'],
  ip: ['127.0.0.1', '::1'],
  buffer: ['', '00', '0000', '0001', '0002', '01', '80', 'ff', 'ff00', 'ffff'].map(hex),
  fixed32: [Buffer.alloc(32), Buffer.alloc(32, 255)],
  colour: ['red', 'green', 'blue'],
  level: [1, 2],
  title: ['', 'Hello']
}

const JSON_VALUES = [0, false, '', [], {}, { a: [1.5, null, { b: 'é' }] }]

/** Values of every type. */
export const SAMPLES = {
  ...ORDERED,
  json: JSON_VALUES,
  any: [...JSON_VALUES, true, hex('00ff'), { keys: [hex(''), hex('01')] }],
  ipv4Address: [{ host: '127.0.0.1', port: 80, family: 4 }],
  point: [
    { x: 0, label: null },
    { x: -1, label: '' }
  ],
  path: [
    [],
    [
      { x: 1, label: 'a' },
      { x: 2, label: null }
    ]
  ],
  scores: [{}, { alice: 0, '': 3, constructor: 1 }],
  tree: [{ child: { child: null } }]
}
