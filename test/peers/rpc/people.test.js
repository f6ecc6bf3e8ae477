import test from 'brittle'
import { record, refuses } from '../../helpers/app.js'
import { eventually } from '../../helpers/people.js'
import { open, setUp, spec } from '../../helpers/rpc.js'

test('presence, broadcasts and cursors cross to a UI', async (t) => {
  const { net, cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  const bob = await net.peer(spec)
  const bobs = await bob.rooms.pair((await room.invites.create({ open: true })).invite)

  const lists = record(room.presence.subscribe(), 'data')
  bobs.presence.set({ typing: true })
  await room.presence.set({ page: 1 })
  await eventually(() => lists.at(-1)?.[0]?.state.typing, "Bob's state")
  const from = { memberId: bob.id, deviceId: bob.deviceId }
  t.alike(await room.presence.list(), [{ ...from, state: { typing: true } }])
  await eventually(async () => (await bobs.presence.list())[0]?.state.page, "the UI's state")
  await refuses(t, room.presence.set(3), 'INVALID_ARGUMENT')

  const [heard, bobHeard] = [room, bobs].map((one) => record(one, 'broadcast'))
  bobs.broadcast('wave', { error: 'only data' })
  await room.broadcast('back', [1])
  await eventually(() => heard.length + bobHeard.length === 2, 'the broadcasts')
  t.alike(heard, [{ name: 'wave', data: { error: 'only data' }, ...from }])
  t.alike(bobHeard[0].data, [1])

  const second = await open(t, cero)
  const docs = await Promise.all(
    [room, await second.ui.rooms.open(room.id), bobs].map((one) => one.doc('notes'))
  )
  const cursorsAt = ({ awareness }) =>
    Array.from(awareness.getStates().values(), ({ cursor }) => cursor)
      .toSorted()
      .join()
  for (const [i, doc] of docs.entries()) doc.awareness.setLocalStateField('cursor', i)
  await eventually(() => docs.every((doc) => cursorsAt(doc) === '0,1,2'), 'every cursor')
  t.is(docs[2].awareness.getStates().get(docs[0].ydoc.clientID).cursor, 0)
  second.drop()
  await eventually(
    () => cursorsAt(docs[0]) === '0,2' && cursorsAt(docs[2]) === '0,2',
    'a lost window'
  )
  await docs[2].close()
  await eventually(() => cursorsAt(docs[0]) === '0', "Bob's cursor to go")
})

test('teams and pending joins cross to a UI', async (t) => {
  const { net, ui } = await setUp(t)
  const bob = await net.peer(spec)
  const [parent, child] = [await bob.rooms.create(), await bob.rooms.create({ name: 'Child' })]
  await child.extend(parent, { join: 'on-demand' })
  const { invite } = await parent.invites.create()
  await net.disconnect(bob)
  const pair = () => ui.rooms.pair(invite, { persist: true, timeout: 50 })
  await refuses(t, pair, 'PAIRING_TIMEOUT')
  const [pending] = await ui.rooms.pending()
  t.is(pending.error, null)
  await pending.cancel()
  t.alike(await ui.rooms.pending(), [])

  await net.connect(bob)
  const room = await ui.rooms.pair(invite)
  t.alike(await room.children.list(), [{ id: child.id, name: 'Child', joined: false }])
  t.is((await ui.rooms.open(child.id, { timeout: 60_000 })).id, child.id)

  const own = await ui.rooms.create()
  const lists = record(room.children.subscribe(), 'data')
  await own.extend(room, { role: 'reader' })
  await eventually(() => lists.at(-1)?.length === 2, 'the second child')
  t.alike(await own.parents.list(), [{ id: room.id, role: 'reader', join: 'always' }])
  await own.unextend(room)
  t.is(await room.children.count(), 1)
  await refuses(t, own.extend(null), 'INVALID_ARGUMENT', { field: 'parent' })
})
