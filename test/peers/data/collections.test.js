import test from 'brittle'
import { LiveQuery } from '../../../dist/lib/data/query/live-query.js'
import { ids, next, record, refuses, story } from '../../helpers/app.js'

test('rows are put, patched, deleted, counted and queried', async (t) => {
  const { peers, rooms } = await story(t)
  for (const scope of [rooms[0], peers[0], peers[0].local]) {
    const messages = scope.collection('messages')
    await Promise.all([...'dbcae'].map((id, time) => messages.put({ id, text: id, time })))
    await messages.update('a', { text: '', pinned: false })
    await messages.update({ id: 'b' }, { time: null })
    await messages.delete('e')
    await messages.delete('nothing')

    t.alike(await scope.collection('@app/messages').get('a'), {
      id: 'a',
      text: '',
      time: 3,
      pinned: false
    })
    t.alike([await messages.get('e'), await messages.count()], [null, 4])
    const list = async (query) => ids(await messages.list(query)).join('')
    t.alike(
      [
        await list(),
        await list({ gt: 'a', lte: 'c' }),
        await list({ reverse: true, limit: 3 }),
        await list({ limit: 0 })
      ],
      ['abcd', 'bc', 'dcb', '']
    )
    t.alike(
      [
        await list({ index: 'by-time' }),
        await list({ index: 'by-time', gte: 0, lt: 3, reverse: true })
      ],
      ['bdca', 'cd']
    )

    await refuses(t, messages.put({ id: 'x', text: '', txet: 1 }), 'INVALID_ARGUMENT', {
      field: 'txet'
    })
    await refuses(t, messages.put({ id: 'x' }), 'INVALID_ARGUMENT', { field: 'text' })
    await refuses(t, messages.update('a', { time: 1.5 }), 'INVALID_ARGUMENT', { field: 'time' })
    await refuses(t, messages.update('a', { id: 'z' }), 'INVALID_ARGUMENT', { field: 'id' })
    await refuses(t, messages.update('x', { text: '' }), 'NOT_FOUND')
    await refuses(t, messages.list({ limt: 1 }), 'INVALID_ARGUMENT', { field: 'limt' })
    await refuses(t, messages.list({ index: 'nothing' }), 'NOT_FOUND')
    for (const name of ['nothing', '@cero/settings', 'settings'])
      await refuses(t, () => scope.collection(name), 'NOT_FOUND')
    t.is(await list(), 'abcd')
  }
})

test('a unique index refuses a second row, and frees a value that is given up', async (t) => {
  const items = (await story(t)).rooms[0].collection('admin-items')
  await items.put({ id: 'a', text: 'x' })
  await refuses(t, items.put({ id: 'b', text: 'x' }), 'INVALID_ARGUMENT', { field: 'text' })
  await items.update('a', { text: 'y' })
  await items.put({ id: 'b', text: 'x' })
  t.alike(ids(await items.list({ index: 'unique-text' })), ['b', 'a'])
})

test('a live query runs again only when its collection has changed', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const messages = rooms[0].collection('messages')
  let runs = 0
  const { refresh } = LiveQuery.prototype
  LiveQuery.prototype.refresh = function (source) {
    runs++
    return refresh.call(this, source)
  }
  t.teardown(() => (LiveQuery.prototype.refresh = refresh))
  const seen = record(messages.subscribe({ reverse: true, limit: 1 }), 'data')
  await net.settle()
  for (const room of rooms) {
    await room.settings.set('a', 1)
    await room.collection('author-items').put({ id: room.identity.id, text: '' })
    await net.settle()
  }
  t.is(runs, 1)
  await rooms[1].collection('messages').put({ id: 'a', text: '' })
  await net.settle()
  t.alike(seen.map(ids), [[], ['a']])
})

test('concurrent patches of different fields both survive', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [mine, theirs] = rooms.map((room) => room.collection('messages'))
  await mine.put({ id: 'a', text: 'old' })
  await net.settle()
  await net.disconnect(peers[1])
  await mine.update('a', { text: 'new' })
  await theirs.update('a', { pinned: true })
  await net.connect(peers[1])
  await net.settle()
  for (const messages of [mine, theirs])
    t.alike(await messages.get('a'), { id: 'a', text: 'new', time: null, pinned: true })
})

test('write rules hold at the call, and on every peer', async (t) => {
  const { net, rooms } = await story(t, ['admin', 'member', 'reader'])
  const [owner, admin, member, reader] = rooms
  const put = (room, name, id = 'a') => room.collection(name).put({ id, text: id })
  await Promise.all([
    put(owner, 'owner-items'),
    put(admin, 'admin-items'),
    put(admin, 'author-items'),
    put(member, 'author-items', 'b')
  ])
  await net.settle()
  const denied = [
    () => put(reader, 'messages'),
    () => reader.dispatch('note', { id: 'a', text: '' }),
    () => reader.settings.set('a', 1),
    () => put(member, 'admin-items', 'z'),
    () => put(admin, 'owner-items', 'z'),
    () => member.collection('author-items').update('a', { text: 'mine' }),
    () => member.collection('author-items').delete('a'),
    () => owner.collection('seats').put({ row: 1, n: 1 })
  ]
  for (const call of denied) await refuses(t, call, 'PERMISSION_DENIED')
  await admin.collection('author-items').update('b', { text: 'edited' })
  await net.settle()
  await member.collection('author-items').update('b', { time: 1 })
  await net.settle()

  // The same writes again, from devices that believe themselves owners and so skip the check.
  for (const { space } of [reader, member])
    Object.defineProperty(space.access, 'role', { value: 'owner' })
  for (const call of denied.filter((_, i) => i !== 4 && i !== 7)) await call()
  await net.settle()
  for (const room of [owner, admin]) {
    t.alike([await room.collection('messages').count(), await room.settings.list()], [0, []])
    t.alike(ids(await room.collection('admin-items').list()), ['a'])
    t.alike(
      (await room.collection('author-items').list()).map(({ text, time }) => [text, time]),
      [
        ['a', null],
        ['edited', 1]
      ]
    )
  }
})

test('the log pages by person, device and name, and a row has a history', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [room, bobs] = rooms
  const written = []
  for (let i = 0; i < 40; i++) {
    written.push(await bobs.dispatch('message', { id: `m${i}`, text: '' }))
    await bobs.space.sender.drain()
  }
  await net.settle()
  written.push(await room.collection('messages').update('m0', { text: 'edited' }))
  written.push(await room.dispatch('@app/note', { id: 'n', text: '' }))
  written.push(await room.collection('messages').delete('m0'))
  await room.settings.set('not', 'logged')
  t.is(new Set(ids(written)).size, 43)

  const check = async ({ log }, collection) => {
    for (const reverse of [false, true]) {
      const paged = []
      for (
        let page;
        (page = await log.list({ reverse, limit: 7, after: paged.at(-1)?.id })).length > 0;
      )
        paged.push(...page)
      t.alike(ids(paged), reverse ? ids(written).toReversed() : ids(written))
    }
    t.alike(ids(await log.list({ memberId: peers[0].id })), ids(written.slice(40)))
    t.alike(ids(await log.list({ deviceId: peers[1].deviceId, reverse: true, limit: 1 })), [
      written[39].id
    ])
    t.alike(ids(await log.list({ name: 'note' })), [written[41].id])
    const { time, ...entry } = await log.get(written[1].id)
    const data = { id: 'm1', text: '', time: null, pinned: null }
    t.alike(entry, {
      ...written[1],
      name: '@app/message',
      data,
      memberId: peers[1].id,
      deviceId: peers[1].deviceId
    })
    t.ok(Date.now() - time < 120_000)
    t.alike(
      (await collection.history('m0')).map(({ name, data: { text } }) => [name, text]),
      [
        ['@app/message', ''],
        ['@app/messages:update', 'edited'],
        ['@app/messages:delete', undefined]
      ]
    )
  }
  await check(room, room.collection('messages'))
  await net.settle()
  await check(bobs, bobs.collection('messages'))
  t.is(await room.log.get('nothing'), null)
  t.is((await next(room.log.subscribe({ limit: 2 }))).length, 2)
  await refuses(t, room.log.list({ after: 'nothing' }), 'NOT_FOUND')
  await refuses(t, room.dispatch('nothing', {}), 'NOT_FOUND')
})

test("a row's history reaches back past its deletions, also after a rebuild", async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const [mine, theirs] = rooms.map((room) => room.collection('messages'))
  const written = []
  const check = async (...collections) => {
    for (const one of collections) t.alike(ids(await one.history('a')), ids(written))
  }
  const put = (into) => into.put({ id: 'a', text: '' })
  for (const step of [
    () => [put(mine)],
    () => [mine.delete('a'), put(mine), put(mine), mine.delete('a')],
    () => [put(mine), mine.update('a', { text: 'edited' })]
  ]) {
    written.push(...(await Promise.all(step())))
    await check(mine)
    await net.settle()
    await check(mine, theirs)
  }
  written.push(await theirs.delete('a'), await put(theirs))
  await net.settle()
  await rooms[1].space.projection.rebuild()
  await check(mine, theirs)
})

test('a list of several pages has every row once, in order', async (t) => {
  const { net, rooms } = await story(t)
  const messages = rooms[0].collection('messages')
  const rows = Array.from({ length: 4100 }, (_, n) => ({ id: `${n}`, text: '', time: 9000 - n }))
  await Promise.all(rows.slice(0, 4000).map((row) => messages.put(row)))
  await net.settle()
  await Promise.all(rows.slice(4000).map((row) => messages.put(row)))

  const listed = async (query) => ids(await messages.list(query)).join()
  const sorted = ids(rows).toSorted()
  t.ok((await listed()) === sorted.join())
  t.ok((await listed({ limit: 4000 })) === sorted.slice(0, 4000).join())
  t.ok((await listed({ reverse: true, limit: 2001 })) === sorted.toReversed().slice(0, 2001).join())
  t.ok((await listed({ index: 'by-time', reverse: true })) === ids(rows).join())
})
