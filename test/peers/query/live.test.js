import test from 'brittle'
import { LiveQuery } from '../../../dist/lib/data/query/live-query.js'
import { ids, next, record } from '../../helpers/app.js'
import { offlineBoard } from '../../helpers/board.js'
import { until } from '../../helpers/index.js'

const fill = (cards, count) =>
  Promise.all(
    Array.from({ length: count }, (_, i) =>
      cards.put({ id: `c${i}`, title: 'Tea', points: i, tags: ['a'] })
    )
  )

/** Counts the calls of a method until the test ends. */
function countCalls(t, owner, name) {
  const [method, calls] = [owner[name], { count: 0 }]
  owner[name] = function (...args) {
    calls.count++
    return method.apply(this, args)
  }
  t.teardown(() => (owner[name] = method))
  return calls
}

test('watch says what was added, changed and removed, and keeps the other rows', async (t) => {
  const { cards } = await offlineBoard(t)
  await fill(cards, 3)
  const watching = cards.watch({ where: { points: { lt: 10 } } })
  const first = await next(watching)
  t.alike([ids(first.added), first.changed, first.removed], [['c0', 'c1', 'c2'], [], []])

  await cards.update('c0', { title: 'Coffee' })
  await cards.update('c1', { points: 10 })
  await cards.put({ id: 'new', title: '', points: 1 })
  const { rows, added, changed, removed } = await next(watching)
  t.alike([rows, added, changed, removed].map(ids), [['c0', 'c2', 'new'], ['new'], ['c0'], ['c1']])
  t.ok(rows[1] === first.rows[2] && removed[0] === first.rows[1])
  t.is(first.rows[0].title, 'Tea', 'an earlier result stays as it was')

  await cards.move('new', 'first')
  const moved = await next(watching)
  t.ok(moved.rows[0] === added[0] && moved.changed.length === 0)
})

test('an included row that has not changed stays the same object', async (t) => {
  const { cards, columns } = await offlineBoard(t)
  await columns.put({ id: 'todo', name: 'To do' })
  for (const id of ['a', 'b']) await cards.put({ id, title: id, column: 'todo' })
  const board = columns.subscribe({ include: { cards: true } })
  const [before] = await next(board)
  await cards.update('a', { title: 'Tea' })
  const [after] = await next(board)
  t.ok(after.cards[0].title === 'Tea' && after.cards[1] === before.cards[1])
})

test('a caller who changes a result harms nothing', async (t) => {
  const { cards } = await offlineBoard(t)
  await fill(cards, 5)
  const [mine, other] = [cards.subscribe(), cards.subscribe()]
  const rows = await next(mine)
  rows[0].title = 'mine'
  rows[1].tags.push('mine')
  rows[2].selected = true
  delete rows[3].points
  rows.reverse().pop()
  await next(other)
  await cards.put({ id: 'new', title: '' })
  const expected = await cards.list()
  t.alike([await next(mine), await next(other)], [expected, expected])
})

test('a value that a member chose cannot bring a prototype into a result', async (t) => {
  const { cards } = await offlineBoard(t)
  await cards.put({ id: 'a', title: '', meta: { a: 1 } })
  const live = cards.subscribe()
  await next(live)
  await cards.update('a', { meta: JSON.parse('{"__proto__":{}}') })
  t.not(Object.values((await next(live))[0].meta)[0], Object.prototype)
})

test('an edit has a live query read that row, and wakes none that it does not touch', async (t) => {
  const { room, cards } = await offlineBoard(t)
  await fill(cards, 300)
  const all = cards.subscribe({ orderBy: 'points' })
  const others = Array.from({ length: 20 }, (_, i) =>
    cards.subscribe({ where: { points: 100 + i } })
  )
  const ones = Array.from({ length: 20 }, (_, i) => record(cards.subscribeOne(`c${i}`), 'data'))
  await Promise.all([all, ...others].map(next))
  await until(() => ones.every((seen) => seen.length === 1))
  for (const other of others) other.next()
  await room.space.until(() => room.space.isIdle, room.life)

  const [refreshes, decodes] = [
    countCalls(t, LiveQuery.prototype, 'refresh'),
    countCalls(t, room.model.table('cards').codec, 'decode')
  ]
  await cards.update('c7', { title: 'Coffee' })
  t.is((await next(all))[7].title, 'Coffee')
  await until(() => ones[7].length === 2)
  t.is(refreshes.count, 1)
  t.ok(decodes.count < 10, `${decodes.count} rows were decoded`)
  await cards.delete('c7')
  await until(() => ones[7].length === 3)
  t.is(ones[7][2], null)
})

test('an edit does not even ask the subscriptions that it cannot touch', async (t) => {
  const { room, cards, columns } = await offlineBoard(t)
  await fill(cards, 60)
  await columns.put({ id: 'todo', name: 'To do' })
  const queries = [
    { where: { points: 3 } },
    { where: { title: 'Tea', points: { in: [1, 2, 1000] } } },
    { where: { title: 'Tea', points: { gte: 900 } } },
    { where: { tags: { has: 'b' } } },
    { search: 'cof' },
    { search: '茶' },
    { index: 'by-points', gte: 999 },
    { gte: 'c0', lte: 'c1' },
    { limit: 5 },
    { after: 'c10', limit: 5 },
    { orderBy: { points: 'desc' }, limit: 5 },
    { orderBy: 'points', reverse: true, after: { id: 'c30', points: 30 } }
  ]
  const all = [
    ...queries.map((query) => cards.subscribe(query)),
    columns.subscribe({ include: { cards: true } })
  ].map((one) => record(one, 'data'))
  const others = [room.settings.subscribe('theme'), room.subscribeCounter('visits')]
  const values = others.map((one) => record(one, 'data'))
  await until(() => [...all, ...values].every((seen) => seen.length === 1))

  const notices = countCalls(t, LiveQuery.prototype, 'notice')
  const reads = [countCalls(t, room.settings, 'get'), countCalls(t, room, 'getCounter')]
  await cards.update('c35', { note: 'Hot' })
  await Promise.all([room.settings.set('other', 1), room.incCounter('other')])
  await room.space.until(() => room.space.isIdle, room.life)
  t.alike([notices, ...reads], [{ count: 0 }, { count: 0 }, { count: 0 }])

  await cards.update('c35', { points: 1000, tags: ['b', 'Coffee', '緑茶'], column: 'todo' })
  await Promise.all([room.settings.set('theme', 'dark'), room.incCounter('visits')])
  const touched = [1, 2, 3, 4, 5, 6, 10, 12]
  await until(() => [...touched.map((i) => all[i]), ...values].every((seen) => seen.length === 2))
  t.is(notices.count, touched.length)
})

test('a page stays full when rows leave it, and follows the row that it starts after', async (t) => {
  const { cards } = await offlineBoard(t)
  await fill(cards, 60)
  const page = cards.subscribe({ after: 'c0', limit: 2 })
  await next(page)
  for (let i = 1; i < 50; i++) {
    await cards.delete(`c${i}`)
    t.alike(ids(await next(page)), [`c${i + 1}`, `c${i + 2}`])
  }
  await cards.move('c0', { after: 'c55' })
  t.alike(ids(await next(page)), ['c56', 'c57'])
})

test('no result shows half of a transaction', async (t) => {
  const { room, cards } = await offlineBoard(t)
  await fill(cards, 5)
  const results = record(cards.subscribe(), 'data')
  for (let i = 0; i < 60; i++) {
    await room.transaction(async (db) => {
      for (const [n, step] of [
        [i % 5, 1],
        [(i + 2) % 5, -1]
      ]) {
        const { id, points } = await db.collection('cards').get(`c${n}`)
        await db.collection('cards').update(id, { points: points + step })
      }
    })
  }
  await until(() => results.length > 1)
  t.alike(
    new Set(results.map((rows) => rows.reduce((sum, { points }) => sum + points, 0))),
    new Set([10])
  )
})
