import fs from '#fs'
import test from 'brittle'
import { connect, serve } from 'cero/rpc'
import { ids, next, refuses } from '../../helpers/app.js'
import { offlineBoard, spec } from '../../helpers/board.js'
import { failure, tmp } from '../../helpers/index.js'
import { pipe } from '../../helpers/rpc.js'

async function remote(t, options) {
  const { cero, room: own } = await offlineBoard(t)
  const [near, far] = pipe()
  const server = serve(cero, far, options)
  t.teardown(() => server.close())
  const ui = connect(near, spec)
  const wire = { bytes: 0 }
  near.on('data', (bytes) => (wire.bytes += bytes.length))
  return { ui, own, wire, room: await ui.rooms.open(own.id), drop: () => near.destroy() }
}

test('queries, lists and news cross', async (t) => {
  const { room, own } = await remote(t)
  const cards = room.collection('cards')
  const column = await room.collection('columns').add({ name: 'To do' })
  const tea = await cards.add({ title: 'Tea', column: column.id })
  const { cursor } = await room.log.news()
  const milk = await cards.add({ title: 'Milk tea' })
  await cards.move(milk.id, { before: tea.id })
  t.alike(await cards.list({ search: 'tea', include: { column: true } }), [
    milk,
    { ...tea, column }
  ])
  t.alike(await cards.explain({ search: 'tea' }), { index: '@board/cards-text', scans: false })
  t.alike(await next(cards.subscribeOne(tea.id)), tea)
  t.is((await room.log.news(cursor)).entries.length, 2)
  const file = await room.files.save(new Uint8Array(1))
  t.is(await room.files.url(file), await own.files.url(file))
  await refuses(t, cards.watch({ where: { titel: 1 } }).next(), 'INVALID_ARGUMENT', {
    field: 'where.titel'
  })
})

test('only changes cross, and the other rows keep their identity', async (t) => {
  const { room, own, wire } = await remote(t)
  const cards = own.collection('cards')
  await Promise.all(
    Array.from({ length: 500 }, (_, i) => cards.put({ id: `c${i}`, title: 'x'.repeat(100) }))
  )
  const [watching, listing] = [
    room.collection('cards').watch(),
    room.collection('cards').subscribe()
  ]
  const [first, all] = [await next(watching), await next(listing)]
  all[9].title = 'mine'
  wire.bytes = 0
  await cards.update('c7', { title: 'Tea' })
  const { rows, changed } = await next(watching)
  t.alike(await next(listing), await cards.list())
  t.ok(wire.bytes < 1000, `${wire.bytes} bytes`)
  t.alike(ids(changed), ['c7'])
  t.is(rows.filter((row, i) => row !== first.rows[i]).length, 1)
  await own.close()
  t.ok((await watching.next()).done)
})

test('a transaction runs in the UI, and one that is left open writes nothing', async (t) => {
  const { ui, room, own, drop } = await remote(t)
  for (const owner of [room, ui, ui.local]) {
    let kept
    const work = async (db) => {
      await (kept = db.collection('columns')).put({ id: 'a', name: 'Tea' })
      return (await kept.get('a')).name
    }
    const thrown = new Error('No')
    t.is(
      await failure(owner.transaction((db) => work(db).then(() => Promise.reject(thrown)))),
      thrown
    )
    t.is(await owner.collection('columns').count(), 0)
    t.is(await owner.transaction(work), 'Tea')
    t.is(await owner.collection('columns').count(), 1)
    await refuses(t, kept.delete('a'), 'CLOSED')
  }
  const stale = room.transaction(async (db) => {
    await db.collection('columns').get('a')
    await own.collection('columns').delete('a')
    await db.collection('columns').put({ id: 'b', name: '' })
  })
  await refuses(t, stale, 'CONFLICT')
  const cut = room.transaction((db) =>
    db.collection('columns').put({ id: 'c', name: '' }).then(drop)
  )
  await refuses(t, cut, 'CLOSED')
  t.is(await own.collection('columns').count(), 0)
})

test('a UI exports and imports only within the directory that the worker offers', async (t) => {
  const closed = await remote(t)
  await refuses(t, closed.room.export('a'), 'PERMISSION_DENIED')
  await refuses(t, closed.ui.rooms.import('a'), 'PERMISSION_DENIED')

  const exportDir = await tmp(t)
  const { ui, room } = await remote(t, { exportDir })
  const row = await room.collection('columns').add({ name: 'Tea' })
  for (const dir of ['../a', '/a', 'a/../../b', 'C:\\a', '', 7])
    await refuses(t, room.export(dir), 'INVALID_ARGUMENT', { field: 'dir' })
  const stages = new Set()
  await room.export('backup', { onProgress: ({ stage }) => stages.add(stage) })
  t.alike([fs.readdirSync(exportDir), [...stages]], [['backup'], ['rows']])
  t.alike(await (await ui.rooms.import('backup')).collection('columns').list(), [row])
})
