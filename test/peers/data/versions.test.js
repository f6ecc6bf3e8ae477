import test from 'brittle'
import { appSpec, ids, record, spec, story } from '../../helpers/app.js'

const later = appSpec({ later: true })

test('two builds share a room, and the older one catches up when it is upgraded', async (t) => {
  const { net, peers, rooms } = await story(t)
  const [old] = rooms
  await old.collection('messages').put({ id: 'a', text: 'z' })
  const bob = await net.peer(later, { version: 2 })
  const modern = await bob.rooms.pair((await old.invites.create()).invite)
  await modern.collection('messages').put({ id: 'b', text: 'y', tag: 'new' })
  await net.settle()
  t.absent(old.sync.status().behind)
  await modern.dispatch('poll', { id: 'p' })
  await modern.incCounter('after')
  await net.settle()
  t.alike(
    [old.sync.status().behind, modern.sync.status().behind, await old.getCounter('after')],
    [true, false, 1]
  )

  await old.collection('messages').update('b', { text: 'x' })
  await net.settle()
  t.is((await modern.collection('messages').get('b')).tag, 'new')

  const upgraded = await (await net.restart(peers[0], later, { version: 2 })).rooms.open(old.id)
  const rows = (room) => room.collection('messages').list({ index: 'by-text' })
  t.alike(ids(await rows(upgraded)), ['b', 'a'])
  t.alike(await rows(upgraded), await rows(modern))
  t.alike(
    [await upgraded.collection('polls').list(), upgraded.sync.status().behind],
    [[{ id: 'p' }], false]
  )
})

test('migrations drop, change and split old operations, also those written later', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const note = ({ id, text }) => {
    const message = (suffix) => ({ name: 'message', data: { id: id + suffix, text } })
    return { drop: false, change: message(''), split: [message('1'), message('2')] }[text]
  }
  const write = async (room, prefix) => {
    for (const text of ['drop', 'change', 'split', 'keep'])
      await room.dispatch('note', { id: prefix + text, text })
    await net.settle()
  }
  await write(rooms[0], 'a-')
  const alice = await net.restart(peers[0], spec, { version: 2, migrations: { '@app/note': note } })
  const room = await alice.rooms.open(rooms[0].id)
  const rejected = record(room, 'rejected')
  await write(rooms[1], 'b-')
  await write(room, 'c-')

  const migrated = ['a-change', 'a-split1', 'a-split2', 'b-change', 'b-split1', 'b-split2']
  t.alike(ids(await room.collection('messages').list()), migrated)
  const notes = (await room.log.list({ name: 'note' })).map(({ data }) => data.id)
  t.alike(notes, ['a-keep', 'b-keep', 'c-drop', 'c-change', 'c-split', 'c-keep'])
  const entries = await room.log.list({ name: 'message' })
  t.is(new Set(ids(entries)).size, 6)
  t.alike(await room.log.list({ after: entries[1].id, limit: 1 }), [entries[2]])
  t.alike([await rooms[1].collection('messages').count(), rejected], [0, []])
})

test('a rebuild shows progress, and reads wait for its end', async (t) => {
  const { net, peers, rooms } = await story(t)
  const messages = rooms[0].collection('messages')
  await Promise.all(Array.from({ length: 6000 }, (_, i) => messages.put({ id: `${i}`, text: '' })))
  await net.settle()
  const room = await (await net.restart(peers[0], later)).rooms.open(rooms[0].id)
  const statuses = record(room.sync.subscribe(), 'data')
  t.is(await room.collection('messages').count(), 6000)
  t.ok(statuses.some(({ progress: { done, total } }) => done > 0 && done < total))
})
