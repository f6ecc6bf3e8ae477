// Random queries and edits of the board, and the answer to a query by a plain filter and sort.
import fc from 'fast-check'

const TITLES = [
  'Café latte',
  'cafe',
  'CAFÉ au lait',
  'Tea',
  'tea time',
  'Éclair',
  '東京タワー',
  '京都',
  ''
]
const KEYS = { cards: ['id'], columns: ['id'], stock: ['shop', 'book'] }
const INDEXES = { 'by-points': ['points'], 'by-title': ['title'], 'by-left': ['left'] }

const one = (...values) => fc.constantFrom(...values)
const maybe = (arbitrary, freq = 2) => fc.option(arbitrary, { freq, nil: undefined })
const VALUES = {
  id: fc.nat(39).map((n) => `c${n}`),
  title: one(...TITLES),
  points: fc.integer({ min: -1, max: 3 }),
  column: one('todo', 'done', 'gone'),
  note: one('a', 'ab', 'b'),
  shop: fc.nat(2),
  book: one('a', 'b', 'c', 'd', 'e'),
  left: fc.nat(2),
  isbn: fc.nat(30).map(String)
}
const tag = one('bug', 'ui', 'late')
const plain = (shape) => fc.record(shape, { noNullPrototype: true })
const partial = (shape) => fc.record(shape, { requiredKeys: [], noNullPrototype: true })
const optional = (name) => fc.option(VALUES[name], { freq: 4 })

const cardFields = {
  title: VALUES.title,
  points: optional('points'),
  tags: fc.option(fc.array(tag, { maxLength: 3 })),
  column: optional('column'),
  blockers: fc.option(fc.array(VALUES.id, { maxLength: 2 })),
  note: optional('note')
}
const card = plain({ id: VALUES.id, ...cardFields })
const stockKey = { shop: VALUES.shop, book: VALUES.book }
const stock = plain({
  ...stockKey,
  left: optional('left'),
  isbn: fc.option(VALUES.isbn, { freq: 2 })
})
const place = fc.oneof(
  one('first', 'last'),
  plain({ after: VALUES.id }),
  plain({ before: VALUES.id })
)
const call = (weight, collection, method, ...args) => ({
  weight,
  arbitrary: fc.tuple(...args).map((given) => ({ collection, method, args: given }))
})

export const edit = fc.oneof(
  call(8, 'cards', 'put', card),
  call(4, 'cards', 'update', VALUES.id, partial(cardFields)),
  call(2, 'cards', 'delete', VALUES.id),
  call(4, 'cards', 'move', VALUES.id, place),
  call(1, 'columns', 'put', plain({ id: one('todo', 'done'), name: VALUES.note })),
  call(1, 'columns', 'delete', VALUES.column),
  call(4, 'stock', 'put', stock),
  call(1, 'stock', 'delete', plain(stockKey))
)

function condition(name) {
  const value = VALUES[name]
  const isText = /id|title|column|note|book|isbn/.test(name)
  const operators = [
    plain({ in: fc.array(fc.option(value), { maxLength: 3 }) }),
    plain({ ne: fc.option(value) }),
    partial({ gt: value, gte: value, lt: value, lte: value }),
    ...(isText ? [plain({ prefix: value.map((text) => text.slice(0, 2)) })] : [])
  ]
  return fc.oneof({ weight: 4, arbitrary: fc.option(value) }, ...operators)
}

function queryOf(names, row, more) {
  const direction = one('asc', 'desc')
  const entries = (arbitrary) => fc.array(arbitrary, { maxLength: 2 }).map(Object.fromEntries)
  const conditions = [
    ...names.map((name) => fc.tuple(one(name), condition(name))),
    ...(more.conditions ?? [])
  ]
  return plain({
    where: entries(fc.oneof(...conditions)),
    orderBy: maybe(fc.oneof(one(...names), entries(fc.tuple(one(...names), direction)))),
    after: maybe(row),
    limit: maybe(one(0, 1, 1, 2, 3, 5, 20), 4),
    reverse: maybe(fc.boolean()),
    ...more.fields
  })
}

const byIndex = (index, bound) =>
  partial({ gte: bound, lt: bound, reverse: fc.boolean(), limit: one(2, 5) }).map((rest) => ({
    index,
    ...rest
  }))
const cardNames = ['id', 'title', 'points', 'points', 'column', 'note']
const tags = fc.tuple(
  one('tags'),
  fc.oneof(plain({ has: tag }), plain({ has: tag }), one(null, { ne: null }))
)
const simpleCards = queryOf(cardNames, card, { conditions: [tags, tags] }).map(
  ({ after: _after, ...rest }) => rest
)
const cards = queryOf(cardNames, card, {
  conditions: [tags, tags],
  fields: {
    search: fc.oneof(
      { weight: 3, arbitrary: one(undefined) },
      one('caf', 'CAFE lat', 'ecl', '京', 'タワ', 'tea b', 'afe', ' ')
    ),
    include: maybe(
      one(
        { column: true },
        { blockers: { include: { column: true } } },
        { cards: { limit: 2 }, column: true }
      )
    )
  }
})
const on = (weight, collection, arbitrary) => ({
  weight,
  arbitrary: arbitrary.map((query) => ({ collection, query }))
})

export const query = fc.oneof(
  on(8, 'cards', cards),
  on(1, 'cards', fc.oneof(byIndex('by-points', VALUES.points), byIndex('by-title', VALUES.title))),
  on(3, 'stock', queryOf(['shop', 'book', 'left', 'isbn'], stock, {})),
  on(
    2,
    'columns',
    simpleCards.map((inner) => ({ include: { cards: inner } }))
  )
)

const fold = (text) =>
  text
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .toLowerCase()
    .normalize('NFC')
const valueOf = (name, value) => (name === 'title' && value !== null ? fold(value) : value)
const compare = (a, b) => (a === b ? 0 : a === null ? -1 : b === null || a > b ? 1 : -1)

function holds(name, held, given) {
  const value = valueOf(name, held)
  if (given === null || typeof given !== 'object') return value === valueOf(name, given)
  return Object.entries(given).every(([operator, operand]) => {
    if (operator === 'has') return value?.includes(operand)
    if (operator === 'in') return operand.some((each) => valueOf(name, each) === value)
    const other = valueOf(name, operand)
    if (operator === 'ne') return value !== other
    if (value === null) return false
    if (operator === 'prefix') return value.startsWith(other)
    return { gt: value > other, gte: value >= other, lt: value < other, lte: value <= other }[
      operator
    ]
  })
}

function isFound(row, search) {
  const words = [row.title, ...(row.tags ?? [])].flatMap((text) => fold(text).split(' '))
  const starts = (term) =>
    words.some((word) => (/[京タ]/.test(term) ? word.includes(term) : word.startsWith(term)))
  return fold(search).split(' ').filter(Boolean).every(starts)
}

export const isListOrder = (collection, { orderBy = {}, index }) =>
  collection === 'cards' && !index && Object.keys(orderBy).length === 0

/** `rows` has each collection whole, and `cards` in their order. */
export function answer(rows, collection, given, only = () => true) {
  const { where = {}, search = '', after, limit, reverse, include = {}, index, gte, lt } = given
  const orderBy = index ? INDEXES[index][0] : (given.orderBy ?? {})
  const fields = Object.entries(typeof orderBy === 'string' ? { [orderBy]: 'asc' } : orderBy)
  const placeOf = ({ id }) => rows.cards.findIndex((row) => row.id === id)
  const order = (a, b) => {
    if (isListOrder(collection, given)) return placeOf(a) - placeOf(b)
    const by = fields.map(
      ([name, way]) =>
        (way === 'desc' ? -1 : 1) * compare(valueOf(name, a[name]), valueOf(name, b[name]))
    )
    return [...by, ...KEYS[collection].map((name) => compare(a[name], b[name]))].find(Boolean) ?? 0
  }
  const directed = (a, b) => (reverse ? order(b, a) : order(a, b))
  const side = (row, bound) => compare(valueOf(orderBy, row[orderBy]), valueOf(orderBy, bound))
  const referred = (name, id, inner) =>
    answer(rows, name, inner === true ? {} : inner, (row) => row.id === id)[0] ?? null
  const included = (row, name, inner) => {
    if (name === 'column') return referred('columns', row.column, inner)
    if (name === 'blockers')
      return row.blockers && row.blockers.map((id) => referred('cards', id, inner))
    return answer(rows, 'cards', inner, (other) =>
      collection === 'columns' ? other.column === row.id : other.blockers?.includes(row.id)
    )
  }
  return rows[collection]
    .filter(
      (row) =>
        only(row) && Object.entries(where).every(([name, test]) => holds(name, row[name], test))
    )
    .filter(
      (row) => (gte === undefined || side(row, gte) >= 0) && (lt === undefined || side(row, lt) < 0)
    )
    .filter(
      (row) => (search === '' || isFound(row, search)) && (!after || directed(after, row) < 0)
    )
    .toSorted(directed)
    .slice(0, limit)
    .map((row) => ({
      ...row,
      ...Object.fromEntries(
        Object.entries(include).map(([name, inner]) => [name, included(row, name, inner)])
      )
    }))
}
