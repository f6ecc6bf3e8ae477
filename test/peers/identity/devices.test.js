import test from 'brittle'
import { Identity } from 'cero'
import { ids, next, record, refuses, spec, story, testnet } from '../../helpers/app.js'
import { AbortController, AbortSignal, until } from '../../helpers/index.js'

test('a paired and a recovered device get every room, and write in it with no invite', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [laptop] = peers
  const second = await laptop.rooms.create()
  await laptop.profile.set({ name: 'Alice' })
  await rooms[1].settings.set('from', 'Bob')
  await net.settle()

  const [phone, tablet] = [await net.peer(), await net.peer()]
  const profile = phone.profile.subscribe()
  t.is(await next(profile), null)
  await phone.settings.set('theme', 'dark')
  const added = record(phone, 'rooms:added')
  const stages = []
  await phone.pair((await laptop.invites.create()).invite, {
    onProgress: ({ stage }) => stages.push(stage)
  })
  t.alike(stages, ['searching', 'connected', 'admitted', 'syncing'])
  t.is((await next(profile)).name, 'Alice', 'a subscription survives the switch')
  t.is(await phone.settings.get('theme'), 'dark', 'and so do local settings')
  t.alike(added, [{ roomId: rooms[0].id }, { roomId: second.id }])

  const events = [
    record(tablet, 'identity:recovery-requested'),
    record(tablet, 'identity:recovered')
  ]
  await tablet.recover(laptop.seed.get())
  t.alike(
    events.map((list) => list.map(({ device }) => device.id)),
    [[tablet.deviceId], [tablet.deviceId]]
  )

  for (const device of [phone, tablet]) {
    const room = await device.rooms.open(rooms[0].id)
    t.alike([device.id, room.writable, await room.settings.get('from')], [laptop.id, true, 'Bob'])
    await room.incCounter('n')
  }
  await phone.profile.set({ alias: 'al' })
  await net.settle()
  t.is(await rooms[1].getCounter('n'), 2)
  t.alike([await rooms[1].members.count(), await rooms[1].devices.count()], [2, 4])
  for (const room of [rooms[1], second]) t.is((await room.members.get(laptop.id)).alias, 'al')

  const again = await net.restart(phone)
  t.alike([again.id, again.deviceId, await again.rooms.count()], [laptop.id, phone.deviceId, 2])
})

test('devices are listed, described and watched', async (t) => {
  const net = await testnet(t)
  const [laptop, phone] = [await net.peer(), await net.peer()]
  const all = laptop.devices.subscribe()
  t.is((await next(all)).length, 1)
  await refuses(t, laptop.devices.delete(laptop.deviceId), 'LAST_MEMBER')
  await phone.pair((await laptop.invites.create()).invite)
  t.alike(ids(await next(all)), [laptop.deviceId, phone.deviceId])

  const updated = record(phone, 'identity:updated')
  await laptop.devices.set(phone.deviceId, { name: 'Phone', meta: { os: 'x' } })
  await laptop.devices.set(phone.deviceId, { role: 'admin' })
  await net.settle()
  t.ok(updated.length > 0)
  const { key, createdAt, attestation, ...rest } = await next(
    phone.devices.subscribe(phone.deviceId)
  )
  t.alike(rest, {
    id: phone.deviceId,
    name: 'Phone',
    role: 'admin',
    meta: { os: 'x' },
    isCurrent: true
  })
  t.ok(key.length === 32 && createdAt > 0 && attestation.length > 0)
  t.alike(
    (await laptop.devices.list()).map((device) => device.isCurrent),
    [true, false]
  )
  t.alike(ids(await laptop.devices.list({ reverse: true, limit: 1 })), [phone.deviceId])
  t.alike(ids(await laptop.devices.list({ gt: laptop.deviceId })), [phone.deviceId])
  t.is(await laptop.devices.get(laptop.id), null)
  await refuses(t, laptop.devices.set(laptop.id, { name: 'x' }), 'NOT_FOUND')
  await refuses(t, laptop.devices.delete(laptop.id), 'NOT_FOUND')
})

test('an identity that is in use is replaced only on request, and only on success', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  const room = await bob.rooms.create()
  const { id } = bob
  const { invite } = await alice.invites.create()
  await refuses(t, bob.pair(invite), 'ALREADY_PAIRED')
  await refuses(t, bob.recover(alice.seed.get()), 'ALREADY_PAIRED')

  const nobody = Identity.getSeedPhrase()
  await refuses(
    t,
    bob.recover(nobody, { replace: true, signal: AbortSignal.timeout(200) }),
    'RECOVERY_CANCELLED'
  )
  await refuses(t, bob.recover('abandon zoo', { replace: true }), 'INVALID_SEED')
  await room.settings.set('still', 'here')
  t.is(bob.id, id)

  const removed = record(bob, 'rooms:removed')
  await bob.pair(invite, { replace: true })
  t.alike([bob.id, await bob.rooms.list(), removed], [alice.id, [], [{ roomId: room.id }]])
  await refuses(t, bob.pair((await alice.invites.create()).invite), 'ALREADY_PAIRED')
  t.is((await net.restart(bob)).id, alice.id)
})

test('a write made while pairing keeps the old identity', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  const { id } = bob
  const { invite } = await alice.invites.create()
  await net.disconnect(alice)
  const pairing = refuses(t, bob.pair(invite), 'ALREADY_PAIRED')
  await bob.profile.set({ name: 'Bob' })
  await net.connect(alice)
  await pairing
  t.alike([bob.id, (await bob.profile.get()).name], [id, 'Bob'])
  await bob.pair(invite, { replace: true })
  t.is(await alice.devices.count(), 2, 'the second try is the same device')
})

test('a removed device comes back by an invite, or by the phrase', async (t) => {
  const { net, peers, rooms } = await story(t)
  const [laptop] = peers
  const phone = await net.peer()
  await phone.pair((await laptop.invites.create()).invite)
  const removed = record(phone, 'identity:removed')
  const ways = [
    async () => phone.pair((await laptop.invites.create()).invite),
    () => phone.recover(laptop.seed.get())
  ]
  for (const [i, comeBack] of ways.entries()) {
    await laptop.devices.delete(phone.deviceId)
    await until(() => removed.length === i + 1)
    await refuses(t, phone.profile.set({ name: 'x' }), 'PERMISSION_DENIED')
    await comeBack()
    await net.settle()
    await (await phone.rooms.open(rooms[0].id)).incCounter('n')
    await net.settle()
    t.is(await rooms[0].getCounter('n'), i + 1)
  }
})

test('a device restored offline merges with the old one when they meet', async (t) => {
  const net = await testnet(t)
  const old = await net.peer()
  await net.disconnect(old)
  const restored = await net.peer(spec, { seed: old.seed.get() })
  const rooms = [await old.rooms.create(), await restored.rooms.create()]
  await old.profile.set({ name: 'Alice' })
  await restored.profile.set({ alias: 'al' })
  for (const device of [old, restored])
    await device.collection('messages').put({ id: device.deviceId, text: '' })

  await net.connect(old)
  await net.settle()
  for (const device of [old, restored]) {
    t.alike(await device.profile.get(), { name: 'Alice', alias: 'al', meta: null, avatar: null })
    t.alike([await device.collection('messages').count(), (await device.log.list()).length], [2, 2])
    for (const { id } of rooms) await device.rooms.with(id, (room) => room.incCounter('n'))
  }
  await net.settle()
  for (const room of rooms) t.is(await room.getCounter('n'), 2)
})

test('a write that comes as the identity is swapped is not erased with the old one', async (t) => {
  const net = await testnet(t)
  const [laptop, phone] = [await net.peer(), await net.peer()]
  let written = null
  // The record changes once the new identity is stored, and before the old one has closed.
  phone.local.hub.watch(['@local/identity'], () => (written ??= phone.profile.set({ name: 'A' })))
  await phone.pair((await laptop.invites.create()).invite)
  await written
  t.is((await phone.profile.get())?.name, 'A')
})

test('a removed device stays readable while it asks to come back', async (t) => {
  const net = await testnet(t)
  const [laptop, phone] = [await net.peer(), await net.peer()]
  const { id } = await laptop.rooms.create({ name: 'Club' })
  await phone.pair((await laptop.invites.create()).invite)
  const room = await phone.rooms.open(id)
  const removed = record(phone, 'identity:removed')
  await laptop.devices.delete(phone.deviceId)
  await until(() => removed.length > 0)
  const { invite } = await laptop.invites.create()
  await net.disconnect(laptop)

  const controller = new AbortController()
  const counted = []
  const onProgress = async () => {
    counted.push(await phone.rooms.count())
    controller.abort()
  }
  const options = { onProgress, signal: controller.signal, timeout: 20_000 }
  await refuses(t, phone.pair(invite, options), 'PAIRING_CANCELLED')
  t.is(counted[0], 1)
  t.is((await room.profile.get()).name, 'Club')

  // Failing later, with the old identity closed already, opens that one again.
  await net.connect(laptop)
  const late = new AbortController()
  const cancel = ({ stage }) => stage === 'syncing' && late.abort()
  await refuses(
    t,
    phone.pair(invite, { onProgress: cancel, signal: late.signal }),
    'PAIRING_CANCELLED'
  )
  t.is(await phone.rooms.count(), 1)
})
