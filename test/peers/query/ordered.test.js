import test from 'brittle'
import fc from 'fast-check'
import { ids, refuses } from '../../helpers/app.js'
import { boardStory, offlineBoard, spec } from '../../helpers/board.js'

const order = async (cards, query) => ids(await cards.list(query)).join('')
const fill = async (cards, names) => {
  for (const id of names) await cards.put({ id, title: id })
}

test('add makes keys that sort by time, and gives the row', async (t) => {
  const { room, cards, columns } = await offlineBoard(t)
  const rows = await Promise.all(
    Array.from({ length: 50 }, (_, i) => columns.add({ name: `${i}` }))
  )
  t.alike(await columns.list(), rows)
  const card = await cards.add({ title: 'Tea' })
  const before = await cards.add({ title: 'Milk' }, 'first')
  t.alike(await cards.list(), [before, card])
  t.is(card.points, null)
  await refuses(t, cards.add({ id: 'a', title: '' }), 'INVALID_ARGUMENT', { field: 'id' })
  await refuses(t, cards.add({}), 'INVALID_ARGUMENT', { field: 'title' })
  await refuses(t, cards.add({ title: '' }, { after: 'never' }), 'NOT_FOUND', { field: 'after' })
  await refuses(t, room.collection('stock').add({}), 'INVALID_ARGUMENT', {
    collection: '@board/stock'
  })
  t.is(await cards.count(), 2)
})

test('random moves give the order that they give an array', async (t) => {
  const { local } = (await offlineBoard(t)).cero
  const cards = local.collection('cards')
  const name = fc.constantFrom(...'abcdefg')
  const step = fc.tuple(
    fc.constantFrom('put', 'delete', 'first', 'last', 'after', 'before'),
    name,
    name
  )
  let list = []
  for (const [what, id, other] of fc.sample(step, { numRuns: 400, seed: 1, unbiased: true })) {
    const rest = list.filter((one) => one !== id)
    if (what === 'put')
      await cards.put({ id, title: '' }).then(() => list.includes(id) || list.push(id))
    else if (what === 'delete') await cards.delete(id).then(() => (list = rest))
    else if (list.includes(id) && rest.includes(other)) {
      const at = rest.indexOf(other)
      await cards.move(id, /first|last/.test(what) ? what : { [what]: other })
      list = rest.toSpliced({ first: 0, last: rest.length, before: at, after: at + 1 }[what], 0, id)
    }
    if ((await order(cards)) !== list.join('')) return t.fail(`after ${what} ${id} ${other}`)
  }
  t.ok(list.length > 0)
})

test('moves into one gap never run out of room', async (t) => {
  const { room, cards } = await offlineBoard(t)
  await fill(cards, 'axyz')
  const moves = Array.from({ length: 1500 }, (_, i) => (i % 2 ? ['x', 'y'] : ['y', 'x']))
  await Promise.all(moves.map(([id, other]) => cards.move(id, { before: other })))
  t.is(await order(cards), 'axyz')
  const entries = await room.space.read(({ source }) =>
    source.scan({ gte: 'i@board/cards|o', lt: 'i@board/cards|p' })
  )
  t.ok(entries.length === 4 && entries.every(([key]) => key.length < 150))
})

test('a page and a move can start from a row that is gone', async (t) => {
  const { cards, columns } = await offlineBoard(t)
  await fill(cards, 'dcba')
  const last = await cards.get('c')
  await cards.delete('c')
  t.is(await order(cards, { after: last }), 'ba')
  await cards.move('a', { before: 'c' })
  t.is(await order(cards), 'dab')
  await refuses(t, cards.move('c', 'first'), 'NOT_FOUND')
  await refuses(t, cards.move('a', { after: 'b', before: 'd' }), 'INVALID_ARGUMENT', {
    field: 'place'
  })
  await refuses(t, columns.move('a', 'first'), 'INVALID_ARGUMENT', { collection: '@board/columns' })
})

test('concurrent moves leave a row once, and concurrent inserts get one order', async (t) => {
  const { net, peers, rooms, cards } = await boardStory(t, ['member', 'reader'])
  await fill(cards[0], 'abcd')
  await net.settle()
  await net.disconnect(peers[1])
  await cards[0].move('d', 'first')
  await cards[1].move('d', { after: 'b' })
  await cards[0].delete('b')
  const added = await Promise.all([0, 1].map((i) => cards[i].add({ title: 'new' }, { after: 'a' })))
  await net.connect(peers[1])
  await net.settle()

  const [mine, ...others] = await Promise.all(cards.map((one) => one.list()))
  t.alike(others, [mine, mine])
  t.alike(ids(mine).toSorted(), ['a', 'c', 'd', ...ids(added)].toSorted())
  t.ok(/a new new/.test(mine.map(({ title }) => title).join(' ')))
  await refuses(t, cards[2].move('a', 'last'), 'PERMISSION_DENIED')
  const [move] = await rooms[1].log.list({ name: 'cards:move', memberId: peers[1].id })
  t.alike(move.data, { key: { id: 'd' }, to: { after: { id: 'b' } } })

  await rooms[0].compact()
  const late = await (await net.peer(spec)).rooms.pair((await rooms[0].invites.create()).invite)
  t.alike(await late.collection('cards').list(), mine, 'a snapshot keeps the order')
})
