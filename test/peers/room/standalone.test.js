import b4a from 'b4a'
import test from 'brittle'
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import { Identity, Local, Room } from 'cero'
import { inheritNetwork } from '../../../dist/lib/room/inherit-network.js'
import {
  appSpec,
  corestore,
  ids,
  next,
  opened,
  record,
  refuses,
  spec,
  testnet
} from '../../helpers/app.js'
import { AbortController, tmp, until } from '../../helpers/index.js'

const identityOn = async (t, options, store) =>
  opened(t, new Identity(store ?? (await corestore(t)), spec.identity, options))

test('Local keeps records, and leaves its store open', async (t) => {
  const store = await corestore(t)
  const local = await opened(t, new Local(null, spec.local, { store }))
  const [key, other] = [b4a.alloc(32, 1), b4a.alloc(32, 2)]
  t.is(await local.get('@local/identity', {}), null)
  await local.insert('@local/identity', { key, entropy: other, device: { key } })
  await local.insert('@local/rooms', { key })
  await local.insert('@local/rooms', { key: other, name: 'Club' })
  await local.delete('@local/rooms', { key })
  await local.flush()
  await refuses(t, local.insert('@local/nothing', {}), 'NOT_FOUND')
  await refuses(t, new Local(null, spec.local, { store }).ready(), 'STORAGE_LOCKED')
  await refuses(t, () => new Local(null, spec.local), 'INVALID_ARGUMENT', { field: 'store' })
  await local.close()

  const again = await opened(t, new Local(null, spec.local, { store }))
  t.alike(await again.get('@local/identity', {}), { key, entropy: other, device: { key } })
  t.alike(
    (await again.find('@local/rooms', {}).toArray()).map((row) => row.name),
    ['Club']
  )
  for await (const row of await again.find('@local/rooms', {})) t.alike(row.key, other)
})

test("Local has the app's collections, and fills a new index for old rows", async (t) => {
  const store = await corestore(t)
  const local = await opened(t, new Local(null, spec.local, { store }))
  const messages = local.collection('messages')
  const stream = messages.subscribe({ index: 'by-time' })
  t.alike(await next(stream), [])
  await messages.put({ id: 'a', text: 'z', time: 2 })
  await messages.put({ id: 'b', text: 'y', time: 3 })
  await messages.update('b', { time: 1 })
  t.alike(ids(await next(stream)), ['b', 'a'])
  await local.close()

  const later = await opened(t, new Local(null, appSpec({ later: true }).local, { store }))
  t.alike(ids(await later.collection('messages').list({ index: 'by-text' })), ['b', 'a'])
  t.is((await later.get('@app/by-text', { text: 'z' })).id, 'a')
  t.is(await later.collection('messages').count(), 2)
})

test('an Identity and a Room reopen as themselves, with or without a Local', async (t) => {
  for (const withLocal of [false, true]) {
    const dirs = [await tmp(t), await tmp(t)]
    const local = withLocal
      ? await opened(t, new Local(null, spec.local, { store: await corestore(t) }))
      : undefined
    const start = async () => {
      const stores = [await corestore(t, dirs[0]), await corestore(t, dirs[1])]
      const identity = await identityOn(t, { local, replicate: false }, stores[0])
      return {
        stores,
        identity,
        room: await opened(t, new Room(stores[1], spec.room, identity, { local }))
      }
    }
    const first = await start()
    await first.room.settings.set('topic', 'Tea')
    await first.room.close()
    await first.identity.close()
    t.absent(
      first.stores.some((store) => store.closing),
      'the stores stay open'
    )
    for (const store of first.stores) await store.close()

    const { identity, room } = await start()
    t.alike([identity.id, room.key, room.identity], [first.identity.id, first.room.key, identity])
    t.alike([await room.settings.get('topic'), room.writable], ['Tea', true])
    t.alike(ids(await identity.rooms.list()), [room.id])
    if (!local) continue
    t.alike((await local.get('@local/identity', {})).key, identity.publicKey)
    t.alike((await local.get('@local/rooms', { key: room.key })).id, room.id)
  }
})

test('one store holds several rooms in namespaces', async (t) => {
  const store = await corestore(t)
  const identity = await identityOn(t, { replicate: false }, store)
  const encryptionKey = b4a.alloc(32, 9)
  const a = await opened(t, new Room(store.namespace('a'), spec.room, identity, { encryptionKey }))
  const b = await opened(t, new Room(store.namespace('b'), spec.room, identity))
  t.not(a.id, b.id)
  t.alike([a.encryptionKey, a.discoveryKey.length], [encryptionKey, 32])
  await refuses(t, new Room(store.namespace('a'), spec.room, identity).ready(), 'STORAGE_LOCKED')
  await refuses(t, () => new Room(store, spec.room, {}), 'INVALID_ARGUMENT', { field: 'identity' })

  await identity.rooms.delete(a.id)
  t.alike([await identity.rooms.get(a.id), await identity.rooms.count()], [null, 1])
})

test('Identity.pair, with and without the phrase', async (t) => {
  const { bootstrap } = await testnet(t)
  const laptop = await identityOn(t, { bootstrap })
  await laptop.profile.set({ name: 'Alice' })
  const pair = async (host, options) => {
    const { invite } = await host.invites.create({ role: 'write' })
    return opened(
      t,
      Identity.pair(await corestore(t), spec.identity, invite, { bootstrap, ...options }).resolve()
    )
  }
  await refuses(t, pair(laptop, { seed: Identity.getSeedPhrase() }), 'ATTESTATION_FAILED')
  const phone = await pair(laptop)
  const tablet = await pair(phone, { seed: laptop.seed.get() })

  t.is(tablet.seed.get(), laptop.seed.get())
  await refuses(t, () => phone.seed.get(), 'SEED_REQUIRED')
  await refuses(t, () => phone.signature.sign('x'), 'SEED_REQUIRED')
  for (const device of [phone, tablet]) {
    t.alike([device.id, (await device.profile.get()).name], [laptop.id, 'Alice'])
    t.alike(device.getEncryptionKey(laptop.publicKey), laptop.getEncryptionKey(laptop.publicKey))
    const { proof } = await device.attestation.create('hi')
    t.alike(laptop.attestation.verify(proof, 'hi').identityPublicKey, laptop.publicKey)
  }
  const updates = record(laptop, 'update')
  await tablet.settings.set('theme', 'dark')
  await until(async () => (await laptop.settings.get('theme')) === 'dark')
  t.ok(updates.length > 0)
  t.is((await laptop.devices.get(phone.deviceId)).role, 'write')
})

test('Identity.recover waits for a device, and can be cancelled', async (t) => {
  const { bootstrap } = await testnet(t)
  const [home, store] = [await corestore(t), await corestore(t)]
  const first = await identityOn(t, { replicate: false }, home)
  await first.settings.set('theme', 'dark')
  const recover = () => Identity.recover(store, spec.identity, first.seed.get(), { bootstrap })

  const cancelled = recover()
  cancelled.on('waiting', () => cancelled.cancel())
  await refuses(t, cancelled.resolve(), 'RECOVERY_CANCELLED')
  await refuses(t, recover().resolve({ timeout: 200 }), 'RECOVERY_TIMEOUT', { stage: 'searching' })

  const recoverer = recover()
  const waiting = new Promise((resolve) => recoverer.on('waiting', resolve))
  const recovering = recoverer.resolve()
  await waiting
  await first.close()
  const old = await identityOn(t, { bootstrap }, home)
  const recovered = await opened(t, recovering)
  t.alike([recovered.id, await recovered.settings.get('theme')], [old.id, 'dark'])
  await until(async () => (await old.devices.count()) === 2)

  await recovered.close()
  await refuses(t, recover().resolve(), 'ALREADY_PAIRED')
  t.is((await identityOn(t, { bootstrap }, store)).deviceId, recovered.deviceId)
})

test('Room.pair joins once', async (t) => {
  const { bootstrap } = await testnet(t)
  const [alice, bob] = [await identityOn(t, { bootstrap }), await identityOn(t, { bootstrap })]
  await bob.profile.set({ name: 'Bob' })
  const room = await opened(t, new Room(await corestore(t), spec.room, alice))
  const { invite } = await room.invites.create({ uses: 5 })
  const store = await corestore(t)
  const pair = (on, identity) => Room.pair(on, spec.room, identity, invite, { bootstrap })

  const controller = new AbortController()
  controller.abort()
  await refuses(t, pair(store, bob).resolve({ signal: controller.signal }), 'PAIRING_CANCELLED')
  const pairer = pair(store, bob)
  const cancelled = refuses(t, pairer.resolve(), 'PAIRING_CANCELLED')
  await pairer.cancel()
  await cancelled

  const joined = await opened(t, pair(store, bob).resolve())
  t.ok(joined.writable)
  await until(async () => (await room.members.get(bob.id))?.name === 'Bob')
  await refuses(t, pair(await corestore(t), alice).resolve(), 'ALREADY_MEMBER')
  await joined.close()
  await refuses(t, pair(store, bob).resolve(), 'ALREADY_MEMBER')
  await refuses(t, pair(await corestore(t), bob).resolve(), 'ALREADY_MEMBER')
  t.is((await opened(t, new Room(store, spec.room, bob))).id, room.id)
})

test("a room's two keys open it for a member's device, and for nobody else", async (t) => {
  const { bootstrap } = await testnet(t)
  const laptop = await identityOn(t, { bootstrap })
  const room = await opened(t, new Room(await corestore(t), spec.room, laptop))
  await room.settings.set('secret', 42)
  const { invite } = await laptop.invites.create()
  const phone = await opened(
    t,
    Identity.pair(await corestore(t), spec.identity, invite, { bootstrap }).resolve()
  )
  const keys = { key: room.key, encryptionKey: room.encryptionKey }

  const mine = await opened(t, new Room(await corestore(t), spec.room, phone, keys))
  await mine.settings.set('from', 'phone')
  await until(async () => (await room.settings.get('from')) && (await mine.settings.get('secret')))

  const stranger = await identityOn(t, { bootstrap })
  const theirs = await opened(t, new Room(await corestore(t), spec.room, stranger, keys))
  await until(() => theirs.space.log.length === room.space.log.length)
  t.alike([await theirs.settings.list(), theirs.writable], [[], false])
  await refuses(t, theirs.settings.set('a', 1), 'PERMISSION_DENIED')
})

test('closing the Corestore first closes what stands on it', async (t) => {
  const { bootstrap } = await testnet(t)
  const store = await corestore(t)
  const local = new Local(null, spec.local, { store })
  const identity = new Identity(store, spec.identity, { local, bootstrap })
  const room = new Room(store.namespace('club'), spec.room, identity, { local })
  const errors = [local, identity, room].map((one) => record(one, 'error'))
  await room.settings.set('topic', 'Chess')
  const topics = room.settings.subscribe('topic')
  const { swarm } = room.space.network

  const closing = store.close()
  await refuses(t, room.settings.set('topic', 'Go'), 'CLOSED')
  await closing
  await until(() => local.closed && identity.closed && room.closed)
  await refuses(t, local.incCounter('n'), 'CLOSED')
  t.ok(topics.destroyed)
  t.ok(swarm.destroyed)
  await Promise.all([local.close(), identity.close(), room.close()])
  t.alike(errors.flat(), [])
})

test('an Identity has closed only once its rooms have', async (t) => {
  const dir = await tmp(t)
  const store = await corestore(t, dir)
  const identity = await identityOn(t, { replicate: false }, store)
  const room = new Room(store, spec.room, identity)
  const note = await room.text('note')
  note.insertBefore(0, 'Unsaved')
  await identity.close()
  t.ok(room.closed)
  await store.close()

  const again = await corestore(t, dir)
  const reopened = new Room(again, spec.room, await identityOn(t, { replicate: false }, again))
  t.is(String(await reopened.text('note')), 'Unsaved')
})

test('a Room that cannot open makes no room', async (t) => {
  const store = await corestore(t)
  const identity = await identityOn(t, { replicate: false }, store)
  const make = (options) => new Room(store, spec.room, identity, options)
  await refuses(t, () => make({ local: {} }), 'INVALID_ARGUMENT', { field: 'local' })
  await refuses(
    t,
    () => new Identity(store, null, { replicate: false, local: store }),
    'INVALID_ARGUMENT'
  )
  const local = await opened(t, new Local(null, spec.local, { store }))
  await local.close()
  await refuses(t, make({ local }).ready(), 'CLOSED')

  const [first, second] = [make(), make()]
  await refuses(t, second.ready(), 'STORAGE_LOCKED')
  await first.ready()
  t.alike(ids(await identity.rooms.list()), [first.id])
})

test("a Room in its own store stays on the DHT of its identity's swarm", async (t) => {
  const net = await testnet(t)
  const dht = new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1', firewalled: false })
  const swarm = new Hyperswarm({ dht })
  t.teardown(() => swarm.destroy(), { order: 1 })
  // Without them, the rest would call the public DHT.
  const { bootstrap } = inheritNetwork({}, { swarm })
  if (bootstrap?.[0].port !== net.bootstrap[0].port) return t.fail('Not the nodes of the swarm')

  const identity = await identityOn(t, { swarm })
  const room = new Room(await corestore(t), spec.room, identity)
  const { invite } = await room.invites.create()
  const bobs = await (await net.peer()).rooms.pair(invite)
  t.is(bobs.id, room.id)
})
