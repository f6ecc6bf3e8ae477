import b4a from 'b4a'
import test from 'brittle'
import z32 from 'z32'
import { ids, next, record, refuses, spec, story, testnet } from '../../helpers/app.js'
import { failure, until } from '../../helpers/index.js'

test("a room's profile, members and devices", async (t) => {
  const { net, peers, rooms } = await story(t, ['write'])
  const [[alice, bob], [room, bobs]] = [peers, rooms]
  t.is(room.id, z32.encode(room.key))
  const member = room.members.subscribe(bob.id)
  t.is((await next(member)).name, null)
  await bob.profile.set({ name: 'Bob', meta: { a: 1 } })
  const { attestation, createdAt, ...rest } = await next(member)
  t.alike(rest, {
    id: bob.id,
    key: bob.publicKey,
    name: 'Bob',
    alias: null,
    avatar: null,
    role: 'member',
    meta: { a: 1 }
  })
  t.ok(attestation.length > 0 && createdAt > 0)
  t.alike(
    (await next(bobs.members.subscribe())).map(({ id, role }) => [id, role]),
    [
      [alice.id, 'owner'],
      [bob.id, 'member']
    ]
  )

  const device = await room.devices.get(bob.deviceId)
  t.alike(
    [device.memberId, device.memberKey, device.role, device.isCurrent],
    [bob.id, bob.publicKey, 'member', false]
  )
  t.alike(
    (await next(bobs.devices.subscribe())).map(({ isCurrent }) => isCurrent),
    [false, true]
  )

  await net.disconnect(bob)
  const avatar = b4a.from('png')
  await room.profile.set({ name: 'Choir', avatar })
  await bobs.profile.set({ description: 'Tuesdays' })
  const updates = record(room, 'update')
  await net.connect(bob)
  await net.settle()
  for (const { profile } of rooms) {
    t.alike(await next(profile.subscribe()), {
      name: 'Choir',
      description: 'Tuesdays',
      meta: null,
      avatar
    })
  }
  t.ok(updates.length > 0)
  t.is((await bob.rooms.get(room.id)).name, 'Choir')
})

test('invites are listed, shown to their creator only, and deleted', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  for (const [{ invites }, createdBy] of [
    [rooms[0], peers[0].id],
    [peers[0], peers[0].deviceId]
  ]) {
    const stream = invites.subscribe()
    t.alike(await next(stream), [])
    const expires = Date.now() + 3_600_000
    const made = await invites.create({ role: 'admin', expires })
    t.alike(Object.keys(made), ['id', 'invite', 'expires'])
    const [{ publicKey, createdAt, ...rest }] = await next(stream)
    t.alike(rest, { ...made, role: 'admin', uses: 1, used: 0, createdBy })
    t.ok(publicKey.length === 32 && createdAt > 0)
    await invites.create({ expires: 1 })
    t.is(await invites.count(), 1, 'an expired one is not active')
    await invites.delete(made.id)
    t.alike([await invites.get(made.id), await invites.list()], [null, []])
    await refuses(t, invites.delete(made.id), 'NOT_FOUND')
    for (const options of [{ role: 'king' }, { uses: 0 }, { expires: 'soon' }, { expiry: 1 }]) {
      await refuses(t, invites.create(options), 'INVALID_ARGUMENT', {
        field: Object.keys(options)[0]
      })
    }
  }
  const { id } = await rooms[0].invites.create({ uses: Infinity })
  await net.settle()
  const seen = await rooms[1].invites.get(id)
  t.alike([seen.invite, seen.uses], [null, Infinity])
})

test('references are counted, and concurrent opens give one room', async (t) => {
  const { rooms } = await (await testnet(t)).peer()
  const first = await rooms.create()
  const { id } = first
  t.is(first.refs, 1)
  await rooms.close(first)
  t.ok(first.closed)

  const [room, ...others] = await Promise.all([rooms.open(id), rooms.open(id), rooms.open(id)])
  t.ok(room !== first && others.every((other) => other === room))
  t.is(room.refs, 3)
  rooms.release(room)
  t.is(await rooms.with(id, ({ refs }) => refs), 3)
  t.is((await failure(rooms.with(id, () => Promise.reject(new Error('Mine'))))).message, 'Mine')
  t.is(room.refs, 2)

  const stream = await rooms.subscribeWith(id, ({ members }) => members.subscribe())
  t.is(room.refs, 3)
  for await (const _ of stream) break
  t.is(room.refs, 2)

  t.absent(rooms.isActive(id))
  await rooms.activate(id)
  t.is(await rooms.activate(id), room)
  t.alike([rooms.isActive(id), room.refs], [true, 3])
  await rooms.deactivate(id)
  t.alike([rooms.isActive(id), room.refs], [false, 2])
  for (let i = 0; i < 3; i++) rooms.release(room)
  t.alike([room.refs, room.closed], [0, false])
  await refuses(t, rooms.open('nothing'), 'NOT_FOUND')
  await refuses(t, rooms.open(), 'INVALID_ARGUMENT')
})

test('the list is searched, watched and cut, with one event each', async (t) => {
  const cero = await (await testnet(t)).peer()
  const [added, removed] = [record(cero, 'rooms:added'), record(cero, 'rooms:removed')]
  const made = []
  for (const name of ['Éclair', 'Straße', 'ΟΔΟΣ', null])
    made.push(await cero.rooms.create({ name }))
  const found = async (name) => (await cero.rooms.search({ name })).map((room) => room.name)
  t.alike(
    [await found('e\u0301CL'), await found('STRASS'), await found('οδοσ'), await found('lair')],
    [['Éclair'], ['Straße'], ['ΟΔΟΣ'], []]
  )
  t.is((await cero.rooms.search()).length, 4)
  await refuses(t, cero.rooms.create({ nmae: 'x' }), 'INVALID_ARGUMENT')

  const { id, key, encryptionKey } = made[0]
  const one = cero.rooms.subscribe(id)
  const { createdAt, ...info } = await next(one)
  t.alike(info, { id, key, encryptionKey, name: 'Éclair' })
  t.ok(createdAt > 0)
  await cero.rooms.delete(id)
  t.alike([await next(one), await cero.rooms.count(), made[0].closed], [null, 3, true])
  t.alike(ids(await next(cero.rooms.subscribe())), ids(made.slice(1)))
  await refuses(t, cero.rooms.open(id), 'NOT_FOUND')
  await refuses(t, cero.rooms.delete(cero.id), 'NOT_FOUND')
  t.alike([added, removed], [ids(made).map((roomId) => ({ roomId })), [{ roomId: id }]])
})

test('a room that nobody has opened syncs, answers joins and tells of news, after a restart too', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const { id } = rooms[0]
  const { invite } = await rooms[0].invites.create()
  await net.settle()
  await net.disconnect(peers[1])
  const alice = await net.restart(peers[0])
  const [updates, events, added] = [
    record(alice.rooms, 'update'),
    record(alice, 'rooms:updated'),
    record(alice, 'rooms:added')
  ]
  const carols = await (await net.peer()).rooms.pair(invite)
  await net.settle()

  updates.length = events.length = 0
  await carols.settings.set('a', 1)
  await net.settle()
  t.alike([updates, events, added], [[{ roomId: id }], [{ roomId: id }], []])

  await alice.rooms.with(id, (room) => room.settings.set('own', 1))
  const room = await alice.rooms.activate(id)
  await carols.settings.set('a', 2)
  await net.settle()
  t.alike(
    [await room.settings.get('a'), updates.length],
    [2, 1],
    'not for own writes, nor while active'
  )
})

test('ready() does not wait for the rooms', async (t) => {
  const net = await testnet(t)
  const first = await net.peer()
  const made = []
  for (let i = 0; i < 6; i++) made.push(await first.rooms.create())
  const cero = await net.restart(first)
  const open = () => [...cero.identity.dependants].filter(({ space }) => space).length
  t.ok(open() < made.length)
  await until(() => open() === made.length)
})

test('an invite brings back a room that was deleted, purged or left', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [room, bob] = [rooms[0], peers[1]]
  const ways = [
    () => bob.rooms.delete(room.id),
    () => bob.rooms.delete(room.id, { purge: true }),
    () => bob.rooms.with(room.id, (held) => held.leave())
  ]
  for (const [i, part] of ways.entries()) {
    await part()
    await room.incCounter('n')
    await net.settle()
    t.alike([await bob.rooms.count(), await room.members.count()], [0, i < 2 ? 2 : 1])
    const back = await bob.rooms.pair((await room.invites.create()).invite)
    t.is(await back.incCounter('n'), 2 * i + 2)
    await net.settle()
    t.alike([await room.getCounter('n'), await bob.rooms.count()], [2 * i + 2, 1])
  }
})

test('leaving while offline reaches the others after a restart', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  await net.disconnect(peers[1])
  await rooms[1].settings.set('bye', true)
  await rooms[1].leave()
  await net.restart(peers[1])
  await until(async () => (await rooms[0].members.count()) === 1)
  await until(() => rooms[0].settings.get('bye'))
  await refuses(t, rooms[0].leave(), 'LAST_MEMBER')
})

test('a room can be opened as soon as it is listed', async (t) => {
  const { net, rooms } = await story(t, [])
  const { invite } = await rooms[0].invites.create()
  const bob = await net.peer()
  for (const add of [() => bob.rooms.pair(invite), () => bob.rooms.create()]) {
    const opened = new Promise((resolve) => {
      bob.once('rooms:added', ({ roomId }) => resolve(bob.rooms.open(roomId)))
    })
    const [room, same] = await Promise.all([add(), opened])
    t.ok(room === same)
  }
})

test('leaving and purging at once still reaches the others', async (t) => {
  const { peers, rooms } = await story(t, ['member'])
  await rooms[1].leave()
  await peers[1].rooms.delete(rooms[1].id, { purge: true })
  t.ok(await until(async () => (await rooms[0].members.count()) === 1))
})

test('removing every listener of a room or an identity breaks nothing', async (t) => {
  const cero = await (await testnet(t)).peer(spec, { replicate: false })
  const room = await cero.rooms.create()
  await cero.rooms.close(room.removeAllListeners())
  t.is((await cero.rooms.open(room.id)).closed, false)

  cero.identity.removeAllListeners()
  const updates = record(cero, 'identity:updated')
  await cero.profile.set({ name: 'Alice' })
  t.ok(updates.length > 0)
})

test('closing ends an attempt to come back to a room', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [alice, bob] = peers
  await rooms[0].members.delete(bob.id)
  await net.settle()
  const { invite } = await rooms[0].invites.create()
  await alice.close()
  const onProgress = () => void bob.close()
  await refuses(t, bob.rooms.pair(invite, { onProgress, timeout: 20_000 }), 'CLOSED')
  await bob.close()
})

test('calls on one room that are not awaited take effect in their order', async (t) => {
  const { peers, rooms } = await story(t, ['member'])
  const [bob, { id }] = [peers[1], rooms[1]]
  await Promise.all([bob.rooms.activate(id), bob.rooms.deactivate(id)])
  t.alike([bob.rooms.isActive(id), rooms[1].refs], [false, 1])
  await Promise.all([bob.rooms.activate(id), bob.rooms.deactivate(id), bob.rooms.activate(id)])
  t.alike([bob.rooms.isActive(id), rooms[1].refs], [true, 2])

  const { invite } = await rooms[0].invites.create()
  const [, , , again] = await Promise.all([
    bob.rooms.delete(id, { purge: true }),
    bob.rooms.delete(id, { purge: true }),
    refuses(t, bob.rooms.open(id), 'NOT_FOUND'),
    bob.rooms.pair(invite)
  ])
  await again.settings.set('back', true)
  t.alike(ids(await bob.rooms.list()), [id])
})
