import b4a from 'b4a'
import test from 'brittle'
import { spec } from '../../fixtures/format-2/spec/index.js'
import { ids, testnet } from '../../helpers/app.js'
import { copy, factsOf } from '../../helpers/fixtures.js'
import { tmp } from '../../helpers/index.js'

const facts = factsOf('format-2')
const salesOf = (data) => data.collection('sales').count()

/** The terms of that closing. A copied directory has a new writer, which may have closed more since. */
function closingIn({ space }, { volume, id }) {
  const { closed } = space.log.volumes
  return closed.has(volume, b4a.from(id, 'hex')) && closed.closings(volume)[0].terms
}

async function readsBoard(t, room) {
  const cards = room.collection('cards')
  t.alike(
    (await cards.list()).map(({ id, title, points }) => [id, title, points ?? 0]),
    [
      ['d', 'Cake', 0],
      ['b', 'Tea for two', 0],
      ['a', 'Café', 3]
    ]
  )
  t.alike(ids(await cards.list({ search: 'cafe', where: { tags: { has: 'drink' } } })), ['a'])
  t.alike([await salesOf(room), await room.getCounter('visits')], [facts.sales.board, 1])
  t.is((await room.text('minutes')).toString(), 'Tea at five 🍵')
  t.alike(ids(await room.files.list({ all: true })), [facts.ids.file])
  t.alike(ids(await room.parents.list()), [facts.ids.club])
  t.is((await room.members.get(facts.ids.bob)).role, 'member')
  t.ok(room.space.log.snapshot, 'it starts from a snapshot')
}

test('what format 2 stored opens whole, and goes on working', async (t) => {
  const net = await testnet(t)
  const dir = await tmp(t)
  const open = (name) =>
    net.peer(spec, {
      dir: copy(`test/fixtures/format-2/${name}`, `${dir}/${name}`),
      replicate: false
    })
  let [alice, bob] = [await open('alice'), await open('bob')]
  t.alike([alice.id, alice.seed.get(), bob.id], [facts.ids.alice, facts.phrase, facts.ids.bob])
  t.is(await salesOf(alice), facts.sales.identity)
  t.ok(closingIn(alice.identity, facts.closings.identity))
  for (const cero of [alice, bob]) await readsBoard(t, await cero.rooms.open(facts.ids.board))
  const board = await alice.rooms.open(facts.ids.board)
  t.ok(closingIn(board, facts.closings.board))
  t.is(b4a.toString(await board.files.get(facts.ids.file)), 'A small file')
  const { entries } = await board.log.news(facts.cursor)
  t.alike(
    entries.map(({ data }) => data),
    [{ id: 'a', points: 3 }]
  )
  t.is((await bob.rooms.pending()).length, 1)

  const taken = await bob.rooms.open(facts.ids.club)
  t.ok(closingIn(taken, facts.closings.takeover).takeover)
  t.is(await salesOf(taken), facts.sales.club)
  t.alike(ids(await taken.children.list()), [facts.ids.board])

  // A newcomer and a recovered device have only the archives and the live writes to go by.
  ;[alice, bob] = [await net.restart(alice, spec), await net.restart(bob, spec)]
  const [carol, tablet] = [await net.peer(spec), await net.peer(spec)]
  await net.settle()
  const joined = await carol.rooms.pair(facts.openInvite)
  await tablet.recover(facts.phrase)
  await net.settle()
  for (const room of [joined, await tablet.rooms.open(facts.ids.board)]) {
    await readsBoard(t, room)
    t.is(b4a.toString(await room.files.get(facts.ids.file)), 'A small file')
  }
  t.is(await salesOf(tablet), facts.sales.identity)
  for (const cero of [alice, bob, tablet]) {
    const club = await cero.rooms.open(facts.ids.club)
    t.alike(
      [await salesOf(club), ids(await club.collection('columns').list())],
      [facts.sales.club, ['away']]
    )
  }
})
