import test from 'brittle'
import { encode } from '../../../dist/lib/base/encoding.js'
import { TRANSACTION, transaction } from '../../../dist/lib/data/rules/transactions.js'
import { ids, record, refuses } from '../../helpers/app.js'
import { boardStory, offlineBoard, spec } from '../../helpers/board.js'
import { failure, until } from '../../helpers/index.js'

const BOOK = { shop: 1, book: 'Emma' }

const sell = (owner, by) =>
  owner.transaction(async (db) => {
    const { left } = await db.collection('stock').get(BOOK)
    if (left === 0) throw new Error('Sold out')
    await db.collection('stock').update(BOOK, { left: left - 1 })
    return db.collection('sales').add({ by })
  })

async function shop(t, left = 1) {
  const story = await boardStory(t, ['member'])
  await story.rooms[0].collection('stock').put({ ...BOOK, left })
  await story.net.settle()
  return story
}

/** Both sell the last copy while apart. */
async function oneSaleStands(t, { net, peers, rooms }, before = async () => {}) {
  const rejected = rooms.map((room) => record(room, 'rejected'))
  await net.disconnect(peers[1])
  await before()
  const sales = await Promise.all(rooms.map((room, i) => sell(room, `seller ${i}`)))
  await net.connect(peers[1])
  await until(() => rejected.flat().length > 0, 'the loser to be told')
  await net.settle()
  const loser = rejected.findIndex((events) => events.length > 0)
  for (const room of rooms) {
    t.alike(await room.collection('sales').list(), [sales[1 - loser]])
    t.is((await room.collection('stock').get(BOOK)).left, 0)
  }
  const [{ error, data }, ...more] = rejected.flat()
  t.alike(
    [error.code, data.writes[1], more],
    ['CONFLICT', { name: '@board/sales:put', data: sales[loser] }, []]
  )
  return sales[1 - loser]
}

test('two people sell the last copy while apart: one sale stands, and the other is told', async (t) => {
  await oneSaleStands(t, await shop(t))
})

test('so also after each has edited that row, and across a compaction', async (t) => {
  const story = await shop(t, 2)
  await story.rooms[1].collection('stock').update(BOOK, { left: 1 })
  await story.net.settle()
  await story.rooms[0].compact()
  await story.net.settle()
  const edit = (room, i) => room.collection('stock').update(BOOK, { isbn: `${i}` })
  await oneSaleStands(t, story, () => Promise.all(story.rooms.map(edit)))
})

test('a transaction that was made before a compaction still holds after it', async (t) => {
  const { net, peers, rooms } = await shop(t, 2)
  await sell(rooms[0], 'first')
  await net.settle()
  await net.disconnect(peers[1])
  await sell(rooms[1], 'second')
  await rooms[0].compact()
  await net.connect(peers[1])
  await net.settle()
  t.is(await rooms[0].collection('sales').count(), 2)
})

test('two versions of an app agree on the sale, and a migration undoes none', async (t) => {
  const { net, peers, rooms } = await shop(t)
  const migrations = {
    'stock:put': (row) => ({ name: 'stock:put', data: { ...row, isbn: 'new' } })
  }
  const upgrade = async (i) => {
    peers[i] = await net.restart(peers[i], spec, { version: 1, migrations })
    rooms[i] = await peers[i].rooms.open(rooms[i].id)
  }
  await upgrade(1)
  const sale = await oneSaleStands(t, { net, peers, rooms })
  await upgrade(0)
  t.alike(await rooms[0].collection('sales').list(), [sale])
})

test('a handler that a new version changes undoes no transaction, and revives none', async (t) => {
  const { net, peers, rooms } = await boardStory(t, ['member'], { handlers: { plan() {} } })
  await rooms[0].collection('stock').put({ ...BOOK, left: 2 })
  await rooms[0].dispatch('plan', { id: '', name: '' })
  await net.settle()
  const sales = [await sell(rooms[1], 'first')]
  await net.settle()
  // Nobody listens for rejections, so the sale that loses is not withdrawn.
  await net.disconnect(peers[1])
  await Promise.all(rooms.map((room) => sell(room, 'last')))
  await net.connect(peers[1])
  await net.settle()
  sales.push((await rooms[0].collection('sales').list({ where: { by: 'last' } }))[0])

  const handlers = { plan: (_, { db }) => db.collection('stock').update(BOOK, { isbn: 'new' }) }
  const room = await (
    await net.restart(peers[0], spec, { version: 1, handlers })
  ).rooms.open(rooms[0].id)
  t.alike(await room.collection('sales').list(), sales)
  t.alike(await room.collection('stock').get(BOOK), { ...BOOK, left: 0, isbn: 'new' })
})

test('migrations lose no write of a transaction, and no row that was added beside a dropped one', async (t) => {
  const { net, cero, room, cards } = await offlineBoard(t)
  await room.transaction(async (db) => {
    for (const by of ['x', 'y']) await db.collection('sales').add({ by })
  })
  let last = await cards.add({ title: 'spam' })
  for (const title of ['a', 'b']) last = await cards.add({ title }, { after: last.id })
  const migrations = {
    'cards:put': ({ title }) => (title === 'spam' ? false : undefined),
    'sales:put': ({ id, by }) => ({ name: 'plan', data: { id, name: by } })
  }
  const handlers = { plan: ({ name }, { db }) => db.collection('columns').add({ name }) }
  const options = { replicate: false, version: 1, migrations, handlers }
  const upgraded = await (await net.restart(cero, spec, options)).rooms.open(room.id)
  t.alike(
    (await upgraded.collection('columns').list({ orderBy: 'name' })).map(({ name }) => name),
    ['x', 'y']
  )
  t.alike(
    (await upgraded.collection('cards').list()).map(({ title }) => title),
    ['a', 'b']
  )
})

test('a call that fails in a transaction writes nothing, and one that only reads is checked', async (t) => {
  const { room, cards } = await offlineBoard(t)
  await room.transaction((db) =>
    refuses(t, db.collection('cards').add({ title: '' }, { after: 'never' }), 'NOT_FOUND')
  )
  t.is(await cards.count(), 0)
  const torn = room.transaction((db) =>
    db
      .collection('cards')
      .get('a')
      .then(() => cards.put({ id: 'a', title: '' }))
  )
  await refuses(t, torn, 'CONFLICT')
})

for (const scope of ['room', 'cero', 'local']) {
  test(`a transaction of the ${scope} reads its own writes, and a throw writes nothing`, async (t) => {
    const { cero, room } = await offlineBoard(t)
    const owner = { room, cero, local: cero.local }[scope]
    const cards = owner.collection('cards')
    let kept
    const work = async (db) => {
      const draft = (kept = db.collection('cards'))
      await draft.put({ id: 'a', title: 'Tea', points: 1 })
      await draft.add({ title: 'Green tea', points: 2 }, 'first')
      await draft.update('a', { points: 3 })
      t.is(await cards.count(), 0, 'nobody else sees it yet')
      return (await draft.list({ search: 'tea', where: { points: { gte: 2 } } })).map(
        ({ points }) => points
      )
    }
    const thrown = new Error('No')
    t.is(
      await failure(owner.transaction((db) => work(db).then(() => Promise.reject(thrown)))),
      thrown
    )
    t.alike(await owner.transaction(work), [2, 3])
    t.is(await cards.count(), 2)
    await refuses(t, kept.delete('a'), 'CLOSED')

    await owner.collection('stock').put({ ...BOOK, left: 1 })
    const results = await Promise.allSettled([sell(owner, 'a'), sell(owner, 'b')])
    t.alike(results.map(({ status }) => status).toSorted(), ['fulfilled', 'rejected'])
    t.is(await owner.collection('sales').count(), 1)
    await refuses(t, owner.transaction(), 'INVALID_ARGUMENT', { field: 'fn' })
  })
}

test('a row that was absent counts as read, and rows that change meanwhile are seen', async (t) => {
  const { room, cards } = await offlineBoard(t)
  const claim = room.transaction(async (db) => {
    const draft = db.collection('cards')
    await draft.get('a')
    await draft.put({ id: 'b', title: '' })
    await cards.put({ id: 'a', title: '' })
    t.alike([ids(await draft.list()), await draft.count()], [['a', 'b'], 2])
  })
  await refuses(t, claim, 'CONFLICT', { collection: '@board/cards' })
  t.is(await cards.get('b'), null)
})

test('each write is under the rule of its collection, and the log lists each', async (t) => {
  const { net, rooms } = await shop(t)
  const sale = await sell(rooms[0], 'Alice')
  const pending = await rooms[0].log.list()
  await net.settle()
  t.alike(await rooms[1].log.list(), pending)
  const [, first, second] = pending
  t.alike(
    [first.name, second.name, second.id],
    ['@board/stock:update', '@board/sales:put', `${first.id}.1`]
  )
  t.alike(await rooms[1].collection('sales').history(sale.id), [second])
  t.alike(await rooms[1].log.list({ name: 'sales:put' }), [second])

  const theft = rooms[1].transaction(async (db) => {
    await db.collection('columns').put({ id: 'a', name: '' })
    await db.collection('sales').delete(sale.id)
  })
  await refuses(t, theft, 'PERMISSION_DENIED')
  t.is(await rooms[1].collection('columns').count(), 0)
  const writes = [{ name: '@cero/inc-counter', data: new Uint8Array() }]
  await refuses(
    t,
    rooms[1].space.write(TRANSACTION, encode(transaction, { reads: [], writes, seen: [] })),
    'INVALID_ARGUMENT'
  )
})
