import test from 'brittle'
import { optional, ORDERED, refusal, required, table } from '../../helpers/schema.js'

const ascending = (keys) => keys.every((key, i) => i === 0 || keys[i - 1] < key)
const within = (key, { gte, lt }) => key >= gte && key < lt

test('keys sort as their values do, alone and before another field', (t) => {
  for (const [type, values] of Object.entries(ORDERED)) {
    const fields = [required('id', 'buffer'), optional('v', type)]
    const index = table(fields, ['id'], [{ name: 'by-v', key: ['v'] }]).index('by-v')
    const ids = [Buffer.alloc(0), Buffer.from([255, 255])]
    const keys = [null, ...values].flatMap((v) => ids.map((id) => index.keyOf({ id, v })))
    t.ok(ascending(keys), type)
    t.ok(keys.every((key) => within(key, index.bounds({})) && !/[\u0100-\uffff]/.test(key)))
  }
})

test('the stored form of keys never changes', (t) => {
  const stored = [
    ['string', 'é\0', '01c3a900020001'],
    ['buffer', Buffer.from([0x80, 0xff]), '0180ff0001'],
    ['uint', 0, '80'],
    ['uint', 258, '820102'],
    ['int', -258, '7efefd'],
    ['bigint', -258n, '7ffdfefd'],
    ['float64', 1, '01bff0000000000000'],
    ['bool', true, '8101']
  ]
  for (const [type, v, bytes] of stored) {
    const key = table([required('v', type)], ['v']).keyOf({ v })
    t.is(Buffer.from(key, 'latin1').toString('hex'), bytes, type)
  }
})

const posts = table(
  [required('id', 'string'), required('topic', 'string'), optional('time', 'uint')],
  ['id'],
  [
    { name: 'by-topic', key: ['topic', 'time'] },
    { name: 'by-time', key: ['time'], unique: true }
  ]
)

test('a bound may name only the leading fields', (t) => {
  const rows = [
    { id: '1', topic: 'a', time: null },
    { id: '2', topic: 'a', time: 5 },
    { id: '3', topic: 'a', time: 5 },
    { id: '4', topic: 'a', time: 300 },
    { id: '5', topic: 'ab', time: 0 },
    { id: '6', topic: 'b', time: 1 }
  ]
  const index = posts.index('@app/by-topic')
  const find = (query) =>
    rows
      .filter((row) => within(index.keyOf(row), index.bounds(query)))
      .map((row) => row.id)
      .join('')
  t.is(find({ gt: null, lte: {} }), '123456')
  t.is(find({ gte: 'a', lte: { topic: 'a' } }), '1234')
  t.is(find({ gt: 'a' }), '56')
  t.is(find({ lt: 'ab' }), '1234')
  t.is(find({ lt: '' }), '')
  t.is(find({ gte: 'a', lt: 'a\uffff' }), '12345')
  t.is(find({ gt: { topic: 'a', time: null }, lt: { topic: 'a', time: Infinity } }), '234')
  t.is(find({ gt: { topic: 'a', time: 5 } }), '456')
  t.is(find({ gt: rows[1], lte: rows[4] }), '345', 'a row is a cursor among equal values')
  t.is(find({ gt: 'a', gte: 'b' }), '6', 'the tighter bound wins')
  t.is(find({ lt: 'b', lte: 'a' }), '1234')
  t.is(find({ gt: 'b', lt: 'a' }), '')
})

test('a wrong bound is refused', (t) => {
  const refused = (gt) => refusal(() => posts.index('by-topic').bounds({ gt }))
  t.alike(refused(1), ['INVALID_ARGUMENT', 'topic'])
  t.alike(refused({ time: 1 }), ['INVALID_ARGUMENT', 'topic'])
  t.alike(refused({ topic: 'a', id: '1' }), ['INVALID_ARGUMENT', 'time'])
  t.alike(refused({ topic: 'a', time: 0.5 }), ['INVALID_ARGUMENT', 'time'])
  t.alike(refused({ topci: 'a' }), ['INVALID_ARGUMENT', 'topci'])
  t.alike(
    refusal(() => posts.bounds({ gt: { time: 1 } })),
    ['INVALID_ARGUMENT', 'id']
  )
})

test('rows clash in a unique index only if they have its fields', (t) => {
  const key = (id, time) => posts.index('by-time').keyOf({ id, topic: 'a', time })
  t.is(key('1', 0), key('2', 0))
  t.not(key('1', null), key('2', null))
})

test('a key is a value, or an object with its fields', (t) => {
  t.alike(posts.keyFields(''), { id: '' })
  t.alike(posts.keyFields({ id: 'a', topic: 'b' }), { id: 'a' })
  for (const key of [undefined, null, {}, 1, ['a'], '\ud800']) {
    t.alike(
      refusal(() => posts.keyFields(key)),
      ['INVALID_ARGUMENT', 'id']
    )
  }
  const cells = table([required('x', 'uint'), required('y', 'uint')], ['x', 'y'])
  t.alike(cells.keyFields({ y: 0, x: 1 }), { x: 1, y: 0 })
  t.alike(
    refusal(() => cells.keyFields(1)),
    ['INVALID_ARGUMENT', 'y']
  )
  t.alike(
    refusal(() => cells.keyFields({ x: -1, y: 0 })),
    ['INVALID_ARGUMENT', 'x']
  )
})

test('a collection with no key has one row', (t) => {
  const single = table([optional('a', 'uint')])
  t.is(single.keyOf({ a: 1 }), single.keyOf({ a: 2 }))
  t.ok(within(single.keyOf({}), single.bounds({})))
  t.alike([undefined, null, {}].map(single.keyFields), [{}, {}, {}])
  t.alike(
    refusal(() => single.keyFields('a')),
    ['INVALID_ARGUMENT', undefined]
  )
})
