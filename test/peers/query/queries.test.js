import test from 'brittle'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { ids, refuses } from '../../helpers/app.js'
import { offlineBoard } from '../../helpers/board.js'
import { optional, required } from '../../helpers/schema.js'

/** How many keys a read gets from the store. */
async function keysRead(room, read) {
  const { disk } = room.space.projection
  const { scan } = disk
  let keys = 0
  disk.scan = async (range) => {
    const pairs = await scan.call(disk, range)
    keys += pairs.length
    return pairs
  }
  await read().finally(() => (disk.scan = scan))
  return keys
}

test('an index is chosen by itself, and a scan still answers', async (t) => {
  const { room, cards } = await offlineBoard(t)
  const stock = room.collection('stock')
  const explained = [
    [cards, { where: { points: { gte: 3 } } }, '@board/by-points', false],
    [cards, { where: { column: 'todo', points: 1 } }, '@board/by-column', false],
    [cards, { where: { tags: { has: 'bug' } } }, '@board/by-tag', false],
    [cards, { where: { blockers: { has: 'a' } } }, '@board/cards:blockers', false],
    [cards, { where: { title: { prefix: 'caf' } } }, '@board/by-title', false],
    [cards, { orderBy: { points: 'desc' }, limit: 5 }, '@board/by-points', false],
    [cards, { search: 'tea' }, '@board/cards-text', false],
    [cards, { where: { id: 'a', points: 1 } }, null, false],
    [cards, {}, null, false],
    [cards, { where: { note: 'a' } }, null, true],
    [cards, { orderBy: 'note' }, null, true],
    [stock, { where: { shop: 1 } }, null, false],
    [stock, { search: 'x' }, null, true]
  ]
  for (const [collection, query, index, scans] of explained)
    t.alike(collection.explain(query), { index, scans }, JSON.stringify(query))
})

test('a page reads about its own size, wherever it starts and however many rows tie', async (t) => {
  const { room, cards } = await offlineBoard(t)
  const row = (i) => ({
    id: `c${1000 + i}`,
    title: i === 700 ? 'rare' : 'common',
    points: i % 3,
    column: 'todo'
  })
  await Promise.all(Array.from({ length: 1500 }, (_, i) => cards.put(row(i))))
  await room.space.drain()
  await room.space.until(() => room.space.isIdle, room.life)
  for (const query of [
    { orderBy: { points: 'desc' } },
    { orderBy: { points: 'desc' }, after: row(1000) },
    { orderBy: 'points', where: { column: 'todo' }, after: row(1000), reverse: true },
    { after: row(1000) },
    { where: { column: 'todo' } },
    { search: 'rare' },
    { search: 'comm' }
  ]) {
    const keys = await keysRead(room, () => cards.list({ ...query, limit: 10 }))
    t.ok(keys > 0 && keys <= 100, `${keys} keys for ${JSON.stringify(query)}`)
  }
})

test('words are found in any case, without accents, and in scripts without spaces', async (t) => {
  const { cards } = await offlineBoard(t)
  const titles = {
    latin: 'Crème brûlée, STRAßE Łódź',
    greek: 'ΟΔΌΣ',
    japanese: '東京スカイツリーへ行きます',
    thai: 'ฉันกินข้าวผัด',
    hebrew: 'שָׁלוֹם',
    hindi: 'किताब',
    mixed: 'iPhone15を買う',
    long: 'Donaudampfschifffahrtsgesellschaft'
  }
  for (const [id, title] of Object.entries(titles)) await cards.put({ id, title })
  const found = {
    'BRU cre': 'latin',
    'strasse lodz': 'latin',
    'cre\u0300me': 'latin',
    οδοσ: 'greek',
    スカイツリー: 'japanese',
    'ｽｶｲ 行': 'japanese',
    ข้าว: 'thai',
    שלום: 'hebrew',
    किता: 'hindi',
    'iph 買': 'mixed',
    donaudampfschifffahrtsg: 'long',
    donaudampfschifffahrtsx: '',
    'creme tea': '',
    reme: '',
    東京ス行: ''
  }
  for (const [search, id] of Object.entries(found))
    t.is(ids(await cards.list({ search })).join(), id, search)
  await cards.update('latin', { title: 'Tea' })
  t.alike(
    [
      await cards.count({ search: 'creme' }),
      await cards.count({ search: ' ' }),
      await cards.count({ search: '🎉' })
    ],
    [0, 8, 0]
  )
})

test('an index over an array lists each row once', async (t) => {
  const { cards } = await offlineBoard(t)
  await cards.put({ id: 'a', title: '', tags: ['ui', 'bug', 'bug'] })
  await cards.put({ id: 'b', title: '', tags: ['late'] })
  await cards.put({ id: 'c', title: '', tags: [] })
  t.alike(ids(await cards.list({ index: 'by-tag' })), ['c', 'a', 'b'])
  t.alike(ids(await cards.list({ index: 'by-tag', gte: 'c' })), ['b', 'a'])
  t.alike(ids(await cards.list({ index: 'by-tag', after: await cards.get('a') })), ['b'])
  t.is(await cards.count({ index: 'by-tag', gte: 'bug' }), 2)
})

test('a page can start after a row whose reference was included', async (t) => {
  const { cards, columns } = await offlineBoard(t)
  for (const id of ['a', 'b']) {
    await columns.put({ id, name: id })
    await cards.put({ id, title: '', column: id })
  }
  const query = { orderBy: 'column', include: { column: true }, limit: 1 }
  const [first] = await cards.list(query)
  t.alike(ids(await cards.list({ ...query, after: first })), ['b'])
  await columns.delete('a')
  const [dangling] = await cards.list(query)
  t.alike([dangling.column, ids(await cards.list({ ...query, after: dangling }))], [null, ['b']])

  await cards.put({ id: 'c', title: '' })
  const [loose] = await cards.list(query)
  await cards.update('c', { column: 'b' })
  t.alike(ids(await cards.list({ ...query, after: loose })), ['a'], 'it had none at the time')
})

test('a handler queries as the app does, and makes the same keys on every run', async (t) => {
  const handlers = {
    async plan({ name }, { db }) {
      const cards = db.collection('cards')
      const first = await cards.add({ title: name, points: await cards.count({ search: name }) })
      await cards.add({ title: 'before' }, { before: first.id })
    }
  }
  const { room, cards } = await offlineBoard(t, { handlers })
  for (const name of ['Tea', 'tea']) await room.dispatch('plan', { id: '', name })
  const rows = await cards.list()
  t.alike(
    rows.map(({ title, points }) => `${title} ${points}`),
    ['before null', 'Tea 0', 'before null', 'tea 1']
  )
  await room.space.drain()
  await room.space.projection.rebuild()
  t.alike(await cards.list(), rows)
})

test('a wrong query is refused by the name of its mistake', async (t) => {
  const { cards, columns } = await offlineBoard(t)
  const endless = { blockers: {} }
  endless.blockers.include = endless
  const wrong = [
    [{ where: { titel: 'a' } }, 'where.titel'],
    [{ where: { points: '3' } }, 'where.points'],
    [{ where: { points: { above: 3 } } }, 'where.points'],
    [{ where: { points: { gt: null } } }, 'where.points'],
    [{ where: { points: { in: 3 } } }, 'where.points'],
    [{ where: { points: { in: [undefined] } } }, 'where.points'],
    [{ where: { points: { prefix: 3 } } }, 'where.points'],
    [{ where: { points: { has: 3 } } }, 'where.points'],
    [{ where: { tags: 'bug' } }, 'where.tags'],
    [{ where: { meta: 1 } }, 'where.meta'],
    [{ where: [] }, 'where'],
    [{ search: 3 }, 'search'],
    [{ orderBy: 'tags' }, 'orderBy.tags'],
    [{ orderBy: { points: 'down' } }, 'orderBy.points'],
    [{ orderBy: 'points', after: 'a' }, 'after.points'],
    [{ orderBy: 'points', after: { id: 'a', points: 'x' } }, 'after.points'],
    [{ include: { title: true } }, 'include.title'],
    [{ include: { column: { limit: 1 } } }, 'limit'],
    [{ include: endless }, 'include'],
    [{ filter: {} }, 'filter']
  ]
  for (const [query, field] of wrong)
    await refuses(t, cards.list(query), 'INVALID_ARGUMENT', { field })
  await refuses(t, columns.list({ include: { cards: { by: 'note' } } }), 'INVALID_ARGUMENT', {
    field: 'include.cards'
  })
  await refuses(t, cards.watch({ where: 1 }).next(), 'INVALID_ARGUMENT', { field: 'where' })
  await refuses(t, cards.subscribeOne(1).next(), 'INVALID_ARGUMENT', { field: 'id' })
  await refuses(t, cards.list({ after: 'never' }), 'NOT_FOUND', { field: 'after' })
})

test('a wrong definition is refused', async (t) => {
  const define = (fields, index) => () =>
    defineSpec('app', {
      room({ register }) {
        register.type({ name: 'row', fields: [required('id', 'string'), ...fields] })
        register.collection({ name: 'rows', schema: 'row', key: ['id'] })
        if (index) register.index({ name: 'index', collection: 'rows', ...index })
      }
    })
  const lists = ['a', 'b'].map((name) => optional(name, 'string', { array: true }))
  const number = optional('n', 'uint')
  await refuses(t, define([optional('to', 'string', { ref: 'others' })]), 'INVALID_ARGUMENT', {
    field: 'to'
  })
  await refuses(t, define([optional('to', 'uint', { ref: 'rows' })]), 'INVALID_ARGUMENT', {
    field: 'to'
  })
  await refuses(t, define([number], { search: ['n'] }), 'INVALID_ARGUMENT', { field: 'n' })
  await refuses(t, define([number], { key: ['n'], fold: true }), 'INVALID_ARGUMENT', {
    type: '@app/index'
  })
  await refuses(t, define(lists, { key: ['a', 'b'] }), 'INVALID_ARGUMENT', { field: 'b' })
  t.alike([define(lists)().room.format, define(lists, { key: ['a'] })().room.format], [1, 2])
})

test('a Local gets its new indexes and its order when the spec grows', async (t) => {
  const specOf = (grown) =>
    defineSpec('app', {
      local({ register }) {
        register.type({
          name: 'row',
          fields: [required('id', 'string'), required('text', 'string')]
        })
        register.collection({ name: 'rows', schema: 'row', key: ['id'], ordered: grown > 0 })
        if (grown > 1) register.index({ name: 'words', collection: 'rows', search: ['text'] })
      }
    })
  const { net } = await offlineBoard(t)
  let cero = await net.peer(specOf(0), { replicate: false })
  const rows = () => cero.local.collection('rows')
  for (const id of ['b', 'a', 'c']) await rows().put({ id, text: `word ${id}${id}` })
  cero = await net.restart(cero, specOf(1), { replicate: false })
  await rows().move('c', 'first')
  cero = await net.restart(cero, specOf(2), { replicate: false })
  await rows().put({ id: 'd', text: 'word' })
  t.alike(ids(await rows().list({ search: 'word' })), ['c', 'a', 'b', 'd'])
  t.alike(ids(await rows().list({ search: 'bb' })), ['b'])
})
