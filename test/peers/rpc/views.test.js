import test from 'brittle'
import z32 from 'z32'
import { connect, serve } from 'cero/rpc'
import { boardStory, offlineBoard, spec } from '../../helpers/board.js'
import { failure } from '../../helpers/index.js'
import { pipe } from '../../helpers/rpc.js'

test.configure({ timeout: 120_000 })

function reader(t, cero) {
  const [near, far] = pipe()
  const server = serve(cero, far)
  t.teardown(() => server.close())
  const ui = connect(near, spec)
  return (view, scope, more) => ui.readView({ view, scope, ...more })
}

test('the views tell of members, the log, volumes and peers, and hold no secret', async (t) => {
  const { net, peers, rooms, cards } = await boardStory(t, ['admin'])
  const [[alice, bob], [room]] = [peers, rooms]
  await bob.profile.set({ name: 'Bob' })
  await cards[1].put({ id: 'a', title: 'Tea' })
  await net.settle()
  const invites = [await room.invites.create({ uses: 3 }), await alice.invites.create()]
  const read = reader(t, alice)

  const { members, devices, invites: listed } = await read('members', room.id)
  t.is(members.find(({ name }) => name === 'Bob').role, 'admin')
  t.is(devices.find(({ isCurrent }) => !isCurrent).member.name, 'Bob')
  t.ok(listed.some(({ by, used, uses }) => by.id === alice.id && used === 0 && uses === 3))
  const [line] = await read('log', room.id)
  t.alike([line.name, line.member.name], ['cards:put', 'Bob'])
  t.ok((await read('peers', room.id)).some(({ member }) => member?.name === 'Bob'))

  await room.compact()
  const volumes = await read('volumes', room.id)
  t.alike([volumes[0].kind, volumes[0].state, volumes.at(-1).state], ['snapshot', 'final', 'live'])
  t.is(volumes.at(-1).number, volumes[0].number + volumes.length - 1)

  const all = [await read('overview')]
  for (const scope of ['identity', 'local', room.id]) {
    for (const view of ['members', 'tables', 'log', 'volumes', 'peers'])
      all.push(await read(view, scope))
  }
  t.alike(JSON.parse(JSON.stringify(all)), all, 'there are no bytes')
  const { outerKey, device } = alice.identity.record
  const secrets = [room.encryptionKey, outerKey, device]
    .flatMap((key) => [z32.encode(key), Buffer.from(key).toString('hex')])
    .concat(alice.seed.get(), ...invites.map(({ invite }) => invite))
  t.alike(
    secrets.filter((secret) => JSON.stringify(all).includes(secret)),
    []
  )
  const builtIn = await failure(read('rows', 'local', { table: '@local/rooms' }))
  t.is(builtIn.code, 'NOT_FOUND')
})

test('the query box takes words or JSON, and looking opens no room', async (t) => {
  const { cero, room, cards, columns } = await offlineBoard(t)
  await columns.put({ id: 'c', name: 'To do' })
  await cards.put({ id: 'a', title: 'Café "Bob\'s": open', points: 1, column: 'c' })
  await cards.put({ id: 'b', title: 'Milk', points: 5, note: 'x'.repeat(50_000) })
  const read = reader(t, cero)
  const rows = (query, limit) => read('rows', room.id, { table: 'cards', query, limit })
  const ids = async (query) => (await rows(query)).rows.map(({ cells }) => cells[0]).join('')

  for (const [query, expected] of [
    [' ', 'ab'],
    ['cafe', 'a'],
    ['{ where: { points: { gte: 3 } } }', 'b'],
    ['{"orderBy": {"points": "desc"}}', 'ba'],
    [`{ where: { title: 'Café "Bob\\'s": open' } }`, 'a'],
    ['{ limit: 1, }', 'a']
  ]) {
    t.is(await ids(query), expected, query)
  }
  for (const query of [
    '{ where: ',
    '{ where: { size: 1 } }',
    '{ limit: 1 + 1 }',
    '{ wher: {} }',
    'where: { id: 1 }'
  ]) {
    t.is((await failure(rows(query))).code, 'INVALID_ARGUMENT', query)
  }
  const first = await rows('{ include: { column: true } }', 1)
  t.alike([first.total, first.rows.length], [2, 1])
  t.is(first.rows[0].cells[first.columns.indexOf('column')], '{"id":"c","name":"To do"}')
  t.ok(JSON.stringify(await rows('milk')).length < 25_000, 'a long value is cut')
  t.is(room.refs, 1)

  await cero.rooms.close(room)
  t.ok((await failure(rows(''))).message.includes('closed'))
  t.is((await read('overview')).rooms[0].status, null)
})
