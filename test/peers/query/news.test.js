import test from 'brittle'
import { refuses } from '../../helpers/app.js'
import { boardStory, offlineBoard, spec } from '../../helpers/board.js'

/** Reads a room's news, each time from where it left off. */
function readerOf(open) {
  const read = async () => {
    const { entries, cursor } = await open().log.news(read.cursor)
    read.cursor = cursor
    return entries.map(({ data }) => data.id)
  }
  return read
}

async function write(room, ...names) {
  for (const id of names)
    await room
      .collection('columns')
      .put({ id, name: '' })
      .then(() => room.space.drain())
}

test('an entry that a merge puts before the last one read is news', async (t) => {
  const { net, peers, rooms } = await boardStory(t, ['member'])
  const reads = rooms.map((room) => readerOf(() => room))
  await net.disconnect(peers[1])
  await write(rooms[0], 'a1', 'a2', 'a3')
  await write(rooms[1], 'b1', 'b2', 'b3')
  t.alike(
    [await reads[0](), await reads[1]()],
    [
      ['a1', 'a2', 'a3'],
      ['b1', 'b2', 'b3']
    ]
  )
  const lasts = await Promise.all(rooms.map(async ({ log }) => (await log.list()).at(-1).id))
  await net.connect(peers[1])
  await net.settle()

  const after = await Promise.all(rooms.map(({ log }, i) => log.list({ after: lasts[i] })))
  t.ok(after.flat().length < 6, '`after` misses some')
  t.alike(
    [await reads[0](), await reads[1]()],
    [
      ['b1', 'b2', 'b3'],
      ['a1', 'a2', 'a3']
    ]
  )
  t.alike([await reads[0](), await reads[1]()], [[], []])
  t.alike(
    (await rooms[1].log.news(reads[0].cursor)).entries,
    [],
    'a cursor holds on another device'
  )
})

test('each entry is news once, from the outbox on, and across a restart, a rebuild and a compaction', async (t) => {
  let { net, cero, room } = await offlineBoard(t)
  const read = readerOf(() => room)
  t.alike(await read(), [])
  const [seen, written] = [[], Array.from({ length: 40 }, (_, i) => `n${i}`)]
  for (const id of written) {
    await room.collection('columns').put({ id, name: '' })
    seen.push(...(await read()))
  }
  t.alike(seen, written)

  await write(room, 'unread')
  cero = await net.restart(cero, spec, { replicate: false, version: 1 })
  room = await cero.rooms.open(room.id)
  t.alike(await read(), ['unread'])
  await room.compact()
  await write(room, 'later')
  t.alike(await read(), ['later'])
  t.ok(read.cursor.length < 300)
  for (const wrong of [7, '', 'not a cursor', read.cursor.slice(0, 9)])
    await refuses(t, room.log.news(wrong), 'INVALID_ARGUMENT', { field: 'cursor' })
})

test('an entry whose key comes late is news when it can be read', async (t) => {
  const { net, rooms } = await boardStory(t, ['member'])
  await write(rooms[0], 'locked')
  const { id } = rooms[0].space.access.epoch
  await rooms[0].rotate()
  await write(rooms[0], 'open')
  await net.settle()
  const { access, projection } = rooms[1].space
  const key = access.keyring.keys.get(id)
  access.keyring.keys.delete(id)
  await projection.rebuild()
  const read = readerOf(() => rooms[1])
  t.alike(await read(), ['open'])
  access.keyring.keys.set(id, key)
  await projection.unlock(access.keyring.keys)
  await projection.catchUp()
  t.alike([await read(), await read()], [['locked'], []])
})
