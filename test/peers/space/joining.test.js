import test from 'brittle'
import { refuses, spec, story } from '../../helpers/app.js'
import { AbortController, AbortSignal, until } from '../../helpers/index.js'

test('a garbled, an expired and an unanswered invite fail differently, and leave nothing behind', async (t) => {
  const { net, peers, rooms } = await story(t)
  const [[alice], [room]] = [peers, rooms]
  const bob = await net.peer()
  const { invite } = await room.invites.create()
  const flipped = invite.slice(0, 20) + (invite[20] === 'a' ? 'b' : 'a') + invite.slice(21)
  for (const garbled of ['', 'hello!', invite.slice(0, -3), flipped, 42, undefined]) {
    const error = await refuses(t, bob.rooms.pair(garbled), 'INVALID_INVITE', {
      reason: 'malformed'
    })
    t.absent(error.message.includes(invite.slice(0, 12)))
  }
  const forDevice = (await alice.invites.create()).invite
  await refuses(t, bob.rooms.pair(forDevice), 'INVALID_INVITE', { reason: 'wrong-kind' })
  await refuses(t, bob.pair(invite), 'INVALID_INVITE', { reason: 'wrong-kind' })
  await refuses(
    t,
    bob.rooms.pair((await room.invites.create({ expires: Date.now() - 1 })).invite),
    'INVITE_EXPIRED'
  )

  await net.disconnect(alice)
  await refuses(t, bob.rooms.pair(invite, { timeout: 300 }), 'PAIRING_TIMEOUT', {
    stage: 'searching'
  })
  await refuses(t, bob.rooms.pair(invite, { signal: AbortSignal.timeout(50) }), 'PAIRING_CANCELLED')
  t.is(await bob.rooms.count(), 0)

  const pasted = ` "${invite.toUpperCase().replace(/.{40}/g, '$&\r\n')}"\n`
  const joining = bob.rooms.pair(pasted)
  await net.connect(alice)
  t.is((await joining).id, room.id)
})

test('a host says that an invite was deleted, or has expired since the joiner set out', async (t) => {
  const { net, peers, rooms } = await story(t)
  const bob = await net.peer()
  const deleted = await rooms[0].invites.create()
  await rooms[0].invites.delete(deleted.id)
  await refuses(t, bob.rooms.pair(deleted.invite), 'INVALID_INVITE', { reason: 'deleted' })

  await net.disconnect(peers[0])
  const { invite, expires } = await rooms[0].invites.create({ expires: Date.now() + 2000 })
  const refused = refuses(t, bob.rooms.pair(invite), 'INVITE_EXPIRED')
  await until(() => Date.now() > expires, 'the invite to expire')
  await net.connect(peers[0])
  await refused
  t.alike([await rooms[0].members.count(), await bob.rooms.count()], [1, 0])
})

test('the admit hook sees the credentials, and anything but true refuses and spends nothing', async (t) => {
  const asked = []
  const admit = async (request) => {
    asked.push(request)
    return request.credentials?.answer
  }
  const { net, rooms } = await story(t, [], { admit })
  const [room] = rooms
  const bob = await net.peer()
  const { id, invite } = await room.invites.create()
  for (const credentials of [undefined, { answer: false }, { answer: 'yes' }]) {
    await refuses(t, bob.rooms.pair(invite, { credentials }), 'PERMISSION_DENIED')
    t.alike(asked.at(-1), { roomId: room.id, memberId: bob.id, credentials })
  }
  const { used } = await room.invites.get(id)
  t.alike([used, await room.members.count(), await bob.rooms.count()], [0, 1, 0])

  t.is((await bob.rooms.pair(invite, { credentials: { answer: true } })).id, room.id)
  t.is(await room.members.count(), 2)
})

test('a join that is cancelled at any stage can be made again, as one membership', async (t) => {
  const { net, rooms } = await story(t)
  await rooms[0].settings.set('topic', 'Tea')
  for (const at of ['searching', 'connected', 'admitted', 'syncing']) {
    const [peer, controller] = [await net.peer(), new AbortController()]
    const { invite } = await rooms[0].invites.create()
    const onProgress = ({ stage }) => stage === at && controller.abort()
    await refuses(
      t,
      peer.rooms.pair(invite, { signal: controller.signal, onProgress }),
      'PAIRING_CANCELLED',
      { stage: at }
    )
    t.is(await peer.rooms.count(), 0)
    const room = await peer.rooms.pair(invite)
    t.alike([room.refs, room.writable, await room.settings.get('topic')], [1, true, 'Tea'])
  }
  t.is(await rooms[0].members.count(), 5)
})

test('a listed room is handed back, and spends nothing', async (t) => {
  const { net, peers, rooms } = await story(t)
  const { id, invite } = await rooms[0].invites.create()
  t.is(await peers[0].rooms.pair(invite), rooms[0])
  t.is((await rooms[0].invites.get(id)).used, 0)

  const bob = await net.peer()
  const [a, b] = await Promise.all([bob.rooms.pair(invite), bob.rooms.pair(invite)])
  t.ok(a === b && a.refs === 2)
  await refuses(t, (await net.peer()).rooms.pair(invite), 'INVALID_INVITE', { reason: 'spent' })
})

test('any member answers a join while the inviter is away', async (t) => {
  const { net, peers, rooms } = await story(t, ['reader'])
  await rooms[0].settings.set('topic', 'Tea')
  const { invite } = await rooms[0].invites.create({ uses: 2 })
  await net.settle()
  await peers[0].close()
  const joiners = [await net.peer(), await net.peer()]
  const joined = await Promise.all(joiners.map((peer) => peer.rooms.pair(invite)))
  for (const room of joined) {
    t.is(await room.settings.get('topic'), 'Tea')
    await room.incCounter('n')
  }
  await net.settle()
  t.alike([await rooms[1].getCounter('n'), await rooms[1].members.count()], [2, 4])
})

test('closing ends a join, and joining needs the network', async (t) => {
  const { net, peers, rooms } = await story(t)
  const { invite } = await rooms[0].invites.create()
  const forDevice = (await peers[0].invites.create()).invite
  await net.disconnect(peers[0])
  const bob = await net.peer()
  let searching = 0
  const onProgress = () => ++searching === 2 && bob.close()
  await Promise.all([
    refuses(t, bob.rooms.pair(invite, { onProgress }), 'CLOSED'),
    refuses(t, bob.pair(forDevice, { onProgress }), 'CLOSED')
  ])
  await bob.close()

  const offline = await net.peer(spec, { replicate: false })
  await refuses(t, offline.rooms.pair(invite), 'INVALID_ARGUMENT', { field: 'replicate' })
  await refuses(t, offline.pair(forDevice), 'INVALID_ARGUMENT', { field: 'replicate' })
})
