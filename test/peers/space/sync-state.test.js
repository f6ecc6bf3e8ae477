import test from 'brittle'
import Corestore from 'corestore'
import Hyperswarm from 'hyperswarm'
import DHT from 'hyperdht'
import { Room } from 'cero'
import { failure, tmp, until } from '../../helpers/index.js'
import { gather, restart } from '../../helpers/room.js'
import { testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const WAIT = { timeout: 60_000 }
const BRIEF = { timeout: 700 }

test('alone, nothing is synchronized or flushed', async (t) => {
  const { rooms } = await gather(t)
  const [room] = rooms
  await room.settings.set('a', 1)
  await room.sync.waitFor('disconnected', WAIT)
  t.is((await failure(room.sync.flushed(BRIEF))).code, 'TIMEOUT')
  const error = await failure(room.sync.waitFor('synchronized', BRIEF))
  t.alike([error.code, error.details.state], ['TIMEOUT', 'disconnected'])

  const waits = [room.sync.flushed(), room.sync.waitFor('synchronized')].map(failure)
  await room.close()
  for (const wait of waits) t.is((await wait).code, 'CLOSED')
})

test('synchronized means that nothing is owed either way', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [ours, theirs] = rooms
  for (let round = 1; round <= 5; round++) {
    await net.disconnect(peers[1])
    await ours.sync.waitFor('disconnected', WAIT)
    for (let i = 0; i < 30; i++) await Promise.all(rooms.map((room) => room.incCounter('n')))
    const synchronized = ours.sync.waitFor('synchronized', WAIT)
    await net.connect(peers[1])
    await synchronized
    t.alike([await ours.getCounter('n'), await theirs.getCounter('n')], [60 * round, 60 * round])
    await ours.settings.set('round', round)
    t.not(ours.sync.state, 'synchronized', 'not with a write under way')
  }
})

test('a peer is not idle while its rows lack what its log has', async (t) => {
  const { net, rooms } = await gather(t, 'member')
  const [ours, { space }] = rooms
  await net.settle()
  const idle = []
  const { length } = space.log
  // A confirmation fires this too, with nothing new in the log.
  space.log.first.base.view.log.on(
    'append',
    () => space.log.length > length && idle.push(space.isIdle)
  )
  await ours.settings.set('a', 1)
  await net.settle()
  t.is(idle[0], false)
})

test('flushed: the peer can serve my write, and the one that it follows', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member', 'member', 'member')
  const [alice, bob, carol, dave] = peers
  await Promise.all([net.disconnect(carol), net.disconnect(dave)])
  for (let i = 0; i < 100; i++) await rooms[1].settings.set('Bob', i)
  await rooms[1].sync.flushed(WAIT)
  await bob.close()
  await rooms[0].settings.set('Alice', 'after Bob')

  const flushed = rooms[0].sync.flushed(WAIT)
  await net.connect(carol)
  await flushed
  await net.disconnect(alice)
  await net.connect(dave)
  await until(() => rooms[3].settings.get('Alice'), 'Dave to get it from Carol', 60_000)
  t.is(await rooms[3].settings.get('Bob'), 99)
})

test('what was delivered stays so when the peer has left, and after a restart', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [room] = rooms
  await room.settings.set('a', 1)
  await room.sync.flushed(WAIT)
  await rooms[1].settings.set('b', 2)
  await until(() => room.settings.get('b'), 'a write to acknowledge')
  await peers[1].close()
  await room.space.log.first.base.ack()
  await t.execution(room.sync.flushed({ timeout: 10_000 }))

  const [, again] = await restart(net, peers[0], room)
  await t.execution(again.sync.flushed({ timeout: 10_000 }))
  await again.settings.set('c', 3)
  t.is((await failure(again.sync.flushed(BRIEF))).code, 'TIMEOUT')
})

test('someone who knows only the id is no peer, and their copy does not count', async (t) => {
  const { net, rooms } = await gather(t)
  const [room] = rooms
  const store = new Corestore(await tmp(t))
  const dht = new DHT({ bootstrap: net.bootstrap, host: '127.0.0.1', firewalled: false })
  const swarm = new Hyperswarm({ dht })
  t.teardown(() => swarm.destroy().then(() => store.close()), { order: -1 })
  swarm.on('connection', (connection) => store.replicate(connection))
  const core = store.get({ key: room.key })
  core.download({ start: 0, end: -1 })
  await room.space.replication.topic.flushed()
  swarm.join(room.discoveryKey)

  await room.settings.set('a', 1)
  const { base } = room.space.log.first
  const copied = () =>
    room.sync.status().pending === 0 && core.contiguousLength === base.local.length
  await until(copied, 'the copy of the first writer')
  t.is(room.sync.status().peers, 0)
  t.is((await failure(room.sync.flushed(BRIEF))).code, 'TIMEOUT')
})

test('a peer that may replicate and not read keeps nobody from being synchronized', async (t) => {
  const { net, rooms } = await gather(t)
  const [{ key, encryptionKey }] = rooms
  await rooms[0].settings.set('a', 1)
  const store = new Corestore(await tmp(t))
  const blind = new Room(store, null, (await net.peer()).identity, { key, encryptionKey })
  t.teardown(() => blind.close().then(() => store.close()), { order: -1 })
  await Promise.all([rooms[0], blind].map((room) => room.sync.waitFor('synchronized', WAIT)))
  t.is(await blind.settings.get('a'), undefined)
})

test('a removed device that has no key keeps nobody from being synchronized', async (t) => {
  const net = await testnet(t)
  const [laptop, phone] = await Promise.all([net.peer(), net.peer()])
  await phone.pair((await laptop.invites.create()).invite)
  await laptop.devices.delete(phone.deviceId)
  await until(() => phone.identity.space.access.removed, 'the removal')
  const room = await laptop.rooms.create()
  await room.settings.set('a', 1)
  // The removed device is no peer, so it takes a member to be synchronized with.
  await (await net.peer()).rooms.pair((await room.invites.create()).invite)

  const { key, encryptionKey } = room
  const store = new Corestore(await tmp(t))
  const blind = new Room(store, null, phone.identity, { key, encryptionKey })
  t.teardown(() => blind.close().then(() => store.close()), { order: -1 })
  await blind.ready()
  blind.space.replication.demand()
  await until(() => blind.space.log.length > 0, 'the log')
  await Promise.all([room, blind].map(({ sync }) => sync.waitFor('synchronized', WAIT)))
  t.is(await blind.settings.get('a'), undefined)
})

test('two copies that have yet to get anything are not synchronized', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = await Promise.all([net.peer(), net.peer()])
  const { key, encryptionKey } = await alice.rooms.create()
  await alice.close()
  const copies = []
  for (let i = 0; i < 2; i++) {
    const store = new Corestore(await tmp(t))
    const room = new Room(store, null, bob.identity, { key, encryptionKey })
    t.teardown(() => room.close().then(() => store.close()), { order: -1 })
    await room.ready()
    copies.push(room)
  }
  await until(() => copies[0].sync.status().peers === 1, 'the copies to meet')
  t.not(copies[0].sync.state, 'synchronized')
})

for (const source of ['peer', 'mirror']) {
  test(`a long catch-up from a ${source} reports progress`, async (t) => {
    const net = await testnet(t)
    const options = source === 'mirror' ? { mirrors: [(await net.mirror()).key] } : {}
    const [alice, bob] = await Promise.all([net.peer(null, options), net.peer(null, options)])
    const room = await alice.rooms.create()
    const bobs = await bob.rooms.pair((await room.invites.create()).invite)
    await net.settle()
    await net.disconnect(bob)
    for (let i = 0; i < 150; i++) {
      await room.incCounter('n')
      await room.space.sender.drain()
    }
    await until(() => room.sync.status().pending === 0, 'the outbox to drain')
    const { length } = room.space.log
    if (source === 'mirror') await room.sync.flushed(WAIT).then(() => alice.close())

    const seen = []
    const statuses = bobs.sync.subscribe()
    await net.connect(bob)
    for await (const status of statuses) {
      if (seen.push(status) && status.state === 'synchronized') break
    }
    t.is(await bobs.getCounter('n'), 150)
    t.alike(seen.at(-1).progress, { done: length, total: length })
    const early = seen.filter(({ state, progress }) => state === 'receiving' && progress.done < 75)
    t.ok(
      early.some(({ progress }) => progress.total >= 150),
      'the total is known early'
    )
  })
}
