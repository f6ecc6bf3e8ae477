import test from 'brittle'
import { CeroError } from 'cero'
import { ids, record, refuses, spec, story } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'

const handlers = {
  async '@app/book'({ row, n }, { db, author, id }) {
    await db.insert('@app/messages', { id, text: `${author.role} asked` })
    if (await db.get('seats', { row, n })) throw new Error('Taken')
    await db.collection('seats').put({ row, n, by: author.memberId })
  }
}

async function bookApart(t) {
  const { net, peers, rooms } = await story(t, ['member', 'reader'], { handlers })
  for (const peer of peers) await net.disconnect(peer)
  const booked = []
  for (const room of rooms.slice(0, 2)) booked.push(await room.dispatch('book', { row: 1, n: 1 }))
  const heal = async () => {
    for (const peer of peers) await net.connect(peer)
    await net.settle()
    const { by } = await rooms[2].collection('seats').get({ row: 1, n: 1 })
    return peers.findIndex(({ id }) => id === by)
  }
  return { net, peers, rooms, booked, heal }
}

test('a handler is atomic, and its throw rejects the call', async (t) => {
  const { peers, rooms } = await story(t, [], { handlers })
  for (const scope of [rooms[0], peers[0]]) {
    const { id } = await scope.dispatch('book', { row: 1, n: 1 })
    const error = await refuses(t, scope.dispatch('book', { row: 1, n: 1 }), 'ABORT')
    t.alike([error.message, error.cause.message], ['Taken', 'Taken'])
    t.alike(
      (await scope.collection('messages').list()).map((row) => [row.id, row.text]),
      [[id, 'owner asked']]
    )
    t.alike(ids(await scope.log.list()), [id])
    t.alike(ids(await scope.collection('seats').history({ row: 1, n: 1 })), [id])
  }
})

test("a handler cannot reach the library's tables, nor write once it has ended", async (t) => {
  let kept
  const note = async ({ id }, { db }) => {
    kept = db
    if (id === 'own') throw CeroError.PERMISSION_DENIED('No')
    if (id !== 'fine') await db.insert(id, { key: 'a', json: '1' })
  }
  const [room] = (await story(t, [], { handlers: { note } })).rooms
  await refuses(t, room.dispatch('note', { id: '@cero/settings', text: '' }), 'NOT_FOUND')
  await refuses(t, room.dispatch('note', { id: 'own', text: '' }), 'PERMISSION_DENIED')
  await room.dispatch('note', { id: 'fine', text: '' })
  await refuses(t, kept.insert('messages', { id: 'late', text: '' }), 'CLOSED')
})

test('of two who book the last seat while apart, one gets it and the other is told', async (t) => {
  const { net, peers, rooms, booked, heal } = await bookApart(t)
  const rejected = rooms.map((room) => record(room, 'rejected'))
  const winner = await heal()
  const loser = 1 - winner
  await until(() => rejected[loser].length > 0)
  await net.settle()

  const [{ error, ...rejection }] = rejected[loser]
  t.alike(rejection, { id: booked[loser].id, name: '@app/book', data: { row: 1, n: 1, by: null } })
  t.alike([error.code, error.message, rejected.flat().length], ['ABORT', 'Taken', 1])
  for (const room of rooms) {
    t.alike(await room.collection('seats').list(), [{ row: 1, n: 1, by: peers[winner].id }])
    t.alike(ids(await room.collection('messages').list()), [booked[winner].id])
  }

  // Under rules that would let it through, the lost booking stays lost: it was cancelled.
  const book = (_, { db, id }) => db.insert('messages', { id, text: '' })
  const lenient = await net.restart(peers[2], spec, { version: 1, handlers: { book } })
  const messages = (await lenient.rooms.open(rooms[0].id)).collection('messages')
  t.alike(ids(await messages.list()), [booked[winner].id])
})

test('a rejection waits for a listener, across a restart, and is told once', async (t) => {
  const { net, peers, rooms, booked, heal } = await bookApart(t)
  const loser = 1 - (await heal())
  let peer = peers[loser]
  for (const expected of [[booked[loser].id], []]) {
    peer = await net.restart(peer, spec, { handlers })
    const rejected = record(await peer.rooms.open(rooms[0].id), 'rejected')
    await net.settle()
    t.alike(ids(rejected), expected)
  }
})

test('a handler that throws on one peer only cannot stop the room', async (t) => {
  const { net, rooms } = await story(t, [], { handlers })
  const book = () => null.broken
  const odd = await net.peer(spec, { handlers: { book } })
  const odds = await odd.rooms.pair((await rooms[0].invites.create()).invite)
  await rooms[0].dispatch('book', { row: 1, n: 1 })
  await rooms[0].incCounter('n')
  await odds.incCounter('n')
  await net.settle()
  t.alike([await odds.getCounter('n'), await rooms[0].getCounter('n')], [2, 2])
  t.alike(
    [await odds.collection('seats').count(), await rooms[0].collection('seats').count()],
    [0, 1]
  )
})

test('a handler that hangs is cut off, but not one whose device slept', async (t) => {
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms))
  const slow = {
    async book(seat, { db }) {
      // The whole process stands still, as in the background on a phone.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, seat.n)
      await pause(50)
      await db.collection('seats').put(seat)
    },
    note: () => new Promise(() => {})
  }
  const { peers, rooms } = await story(t, [], { handlers: slow })
  const hung = refuses(t, peers[0].dispatch('note', { id: 'a', text: 'a' }), 'TIMEOUT')
  await rooms[0].dispatch('book', { row: 1, n: 10_100 })
  t.is(await rooms[0].collection('seats').count(), 1)
  await hung
})
