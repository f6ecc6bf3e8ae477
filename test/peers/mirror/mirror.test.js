import b4a from 'b4a'
import test from 'brittle'
import Corestore from 'corestore'
import z32 from 'z32'
import { Cero, Room } from 'cero'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { chooseMirrors } from '../../../dist/lib/mirror/mirror-keys.js'
import { startMirror } from '../../../dist/lib/servers/start-mirror.js'
import { failure, tmp, until } from '../../helpers/index.js'
import { contentsOf, copyOver, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const WAIT = { timeout: 40_000 }

async function join(net, room, options) {
  const peer = await net.peer(null, options)
  return [peer, await peer.rooms.pair((await room.invites.create()).invite)]
}

async function leave(...peers) {
  for (const peer of peers) await peer.sync.flushed(WAIT)
  await Promise.all(peers.map((peer) => peer.close()))
}

/** Restarts a closed peer, and gives its room once that has caught up. */
async function comeBack(net, peer, id, options) {
  const again = await net.peer(null, { ...options, dir: peer.dir })
  const room = await again.rooms.open(id)
  await room.sync.waitFor('synchronized', WAIT)
  return [again, room]
}

test('Alice writes and leaves; Bob comes later and reads it, files too', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  const { id } = room
  const [bob] = await join(net, room, options)
  await leave(bob)

  const photo = randomBytes(3_000_000)
  const file = await room.files.save(photo, { name: 'photo.png' })
  for (let i = 0; i < 300; i++) await room.settings.set(`line ${i}`, i)
  await leave(alice)

  const [bobAgain, bobs] = await comeBack(net, bob, id, options)
  t.is((await bobs.settings.list()).length, 300, 'synchronized means that it is all here')
  t.is(bobs.sync.status().peers, 1, 'the mirror counts as a peer')
  t.ok(b4a.equals(await bobs.files.get(file, WAIT), photo))

  await bobs.settings.set('answer', 'thanks')
  await leave(bobAgain)
  const [, alices] = await comeBack(net, alice, id, options)
  t.is(await alices.settings.get('answer'), 'thanks')
})

test('write once, go idle, stop: that last write is on the mirror', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [z32.encode((await net.mirror()).key)] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  const [bob, bobs] = await join(net, room, options)
  await net.settle()
  await alice.close()

  await bobs.settings.set('idle', 1)
  await bobs.sync.waitFor('synchronized', WAIT)
  await bobs.settings.set('on the way out', 2)
  await bob.close()

  const [, alices] = await comeBack(net, alice, room.id, options)
  t.is(await alices.settings.get('idle'), 1)
  t.is(await alices.settings.get('on the way out'), 2, 'closing waits a moment for the mirror')
})

test('with every device lost, the phrase and a mirror bring everything back', async (t) => {
  const net = await testnet(t)
  const mirror = await net.mirror()
  const options = { mirrors: [b4a.toString(mirror.key, 'hex')] }
  const laptop = await net.peer(null, options)
  const [phrase, aliceId] = [laptop.seed.get(), laptop.id]
  await laptop.profile.set({ name: 'Alice Marker' })
  const room = await laptop.rooms.create({ name: 'Marker room' })
  const [bob] = await join(net, room, options)
  const [carol] = await join(net, room, options)
  await room.settings.set('first', 'marker one')
  const file = await room.files.save(b4a.from('marker bytes '.repeat(9)), { name: 'marker.txt' })
  await room.members.delete(carol.id)
  await room.settings.set('second', 'marker two')

  const phone = await net.peer(null, options)
  await phone.pair((await laptop.invites.create()).invite)
  await net.settle()
  await laptop.devices.delete(phone.deviceId)
  await room.rotate()
  await room.settings.set('third', 'marker three')
  await net.settle()
  const spaces = [laptop.identity.space, room.space]
  const secrets = [
    ...['marker', 'Marker', phrase, laptop.id, bob.id].map((text) => b4a.from(text)),
    laptop.publicKey,
    bob.publicKey,
    laptop.identity.writerKey,
    ...spaces.flatMap((space) => [space.constants.outerKey, ...space.access.keyring.keys.values()])
  ]
  const { id, key } = room
  await leave(laptop, bob)
  await Promise.all([carol.close(), phone.close()])

  const fresh = await net.peer(null, options)
  await fresh.recover(phrase, WAIT)
  t.is(fresh.id, aliceId)
  t.is((await fresh.profile.get()).name, 'Alice Marker')
  t.alike(
    (await fresh.rooms.list()).map(({ name }) => name),
    ['Marker room']
  )
  const again = await fresh.rooms.open(id)
  t.alike(
    (await again.settings.list()).map(({ value }) => value),
    ['marker one', 'marker two', 'marker three']
  )
  t.is(b4a.toString(await again.files.get(file, WAIT)), 'marker bytes '.repeat(9))
  await again.settings.set('fourth', 'marker four')
  await leave(fresh)

  const [bobAgain, bobs] = await comeBack(net, bob, id, options)
  t.is(await bobs.settings.get('fourth'), 'marker four', 'Bob learns of the new writer')
  await bobAgain.close()

  // While it runs its log is not yet compressed; afterwards everything has been written.
  const read = () => b4a.concat(contentsOf(mirror.dir))
  const running = read()
  await mirror.close()
  const disk = b4a.concat([running, read()])
  t.ok(disk.includes(key), 'the search finds what is there: the key of a core')
  t.ok(secrets.length >= 14)
  t.is(secrets.filter((secret) => disk.includes(secret)).length, 0, 'no content, name or key')
})

test('a mirror added later gets the logs of members who never knew of it', async (t) => {
  const net = await testnet(t)
  const alice = await net.peer()
  const phrase = alice.seed.get()
  const room = await alice.rooms.create()
  const [bob, bobs] = await join(net, room)
  await bobs.settings.set('from', 'Bob')
  const file = await room.files.save(b4a.from('old'))
  await bobs.sync.flushed(WAIT)
  await Promise.all([alice.close(), bob.close()])

  const options = { mirrors: [(await net.mirror()).key] }
  const [aliceAgain] = await comeBack(net, alice, room.id, options)
  await leave(aliceAgain)

  const fresh = await net.peer(null, options)
  await fresh.recover(phrase, WAIT)
  const again = await fresh.rooms.open(room.id)
  t.is(await again.settings.get('from'), 'Bob')
  t.is(b4a.toString(await again.files.get(file, WAIT)), 'old')
})

test('losing any one of three mirrors loses nothing', async (t) => {
  const net = await testnet(t)
  const mirrors = [await net.mirror(), await net.mirror(), await net.mirror()]
  const keys = mirrors.map(({ key }) => key)
  const alice = await net.peer(null, { mirrors: keys })
  const phrase = alice.seed.get()
  const room = await alice.rooms.create()
  await room.settings.set('kept', true)
  const file = await room.files.save(b4a.from('kept too'))
  await leave(alice)

  for (const mirror of mirrors) {
    await mirror.close()
    const fresh = await net.peer(null, { mirrors: keys.toReversed() })
    await fresh.recover(phrase, WAIT)
    const again = await fresh.rooms.open(room.id)
    t.is(await again.settings.get('kept'), true)
    t.is(b4a.toString(await again.files.get(file, WAIT)), 'kept too')
    await fresh.close()
    t.alike((await net.mirror({ dir: mirror.dir })).key, mirror.key, 'it restarts as itself')
  }
})

test('mirrors share the load, and one more moves few spaces', (t) => {
  const keys = [1, 2, 3, 4].map((n) => b4a.alloc(32, n))
  const tags = Array.from({ length: 200 }, (_, n) => b4a.alloc(32, n))
  const chosen = tags.map((tag) => chooseMirrors(keys, tag))
  for (const key of keys) {
    const share = chosen.filter((pair) => pair.includes(key)).length
    t.ok(share > 70 && share < 130, `${share} of 200 spaces`)
  }
  const grown = tags.map((tag) => chooseMirrors([...keys, b4a.alloc(32, 5)], tag))
  t.ok(grown.every((pair, i) => pair.some((key) => chosen[i].includes(key))))
})

test('flushed() waits for a mirror that is down, and for the bytes of files', async (t) => {
  const net = await testnet(t)
  const mirror = await net.mirror()
  const options = { mirrors: [mirror.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  const [, bobs] = await join(net, room, options)
  await mirror.close()

  await room.settings.set('a', 1)
  await room.sync.flushed(WAIT)
  await until(() => bobs.settings.get('a'), 'Bob, who holds it')
  const files = await room.files.save(Array.from({ length: 20 }, () => [randomBytes(1000)]))
  t.is((await failure(room.sync.flushed({ timeout: 500 }))).code, 'TIMEOUT', 'Bob has no bytes')
  await room.files.clear(files[0])

  await net.mirror({ dir: mirror.dir })
  await room.sync.flushed(WAIT)
  await room.files.clearAll()
  for (const file of files.slice(1)) t.is((await room.files.get(file, WAIT)).length, 1000)
})

test('a Room in a store of its own takes the mirrors of its identity', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const { identity } = await net.peer(null, options)
  async function open(which) {
    const store = new Corestore(await tmp(t))
    const room = new Room(store, null, identity, which)
    t.teardown(() => room.close().then(() => store.close()), { order: -1 })
    await room.ready()
    return room
  }
  const first = await open()
  await first.settings.set('topic', 'inherited')
  await first.sync.flushed(WAIT)
  await first.close()
  const second = await open({ key: first.key })
  await second.sync.waitFor('synchronized', WAIT)
  t.is(await second.settings.get('topic'), 'inherited')
})

test('a restored backup gets its own later writes from the mirror, and forks nothing', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const alice = await net.peer(null, options)
  const { id } = await alice.rooms.create()
  await leave(alice)
  const backup = { dir: await tmp(t) }
  copyOver(alice.dir, backup.dir)

  const [later, room] = await comeBack(net, alice, id, options)
  await room.incCounter('n')
  await leave(later)
  const [restored, same] = await comeBack(net, backup, id, options)
  t.is(await same.incCounter('n'), 2)
  await leave(restored)
  t.is(await (await comeBack(net, alice, id, options))[1].getCounter('n'), 2)
})

test('a block that reaches a mirror as it stops is no error, and is served later', async (t) => {
  const net = await testnet(t)
  const { prototype } = (await import('blind-peer')).default
  const { listen } = prototype
  const servers = []
  prototype.listen = function () {
    servers.push(this)
    return listen.call(this)
  }
  const errors = []
  const dir = await tmp(t)
  const mirror = await startMirror(dir, { bootstrap: net.bootstrap, failed: (e) => errors.push(e) })
  prototype.listen = listen
  const options = { mirrors: [mirror.key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create()
  const [bob] = await join(net, room, options)
  await leave(bob)
  await alice.sync.flushed(WAIT)

  // The moment that a busy mirror meets by chance: its index is closed, and its cores are not.
  const [{ store }] = servers
  const { local } = room.space.log.first.base
  const core = store.get({ key: local.key })
  const close = store.close.bind(store)
  store.close = async () => {
    const stream = local.replicate(true).on('error', () => {})
    stream.pipe(core.replicate(false).on('error', () => {})).pipe(stream)
    const { length } = local
    await room.settings.set('last', 'word')
    await until(() => core.contiguousLength > length, 'the block')
    await alice.close()
    stream.destroy()
    return close()
  }
  await mirror.close()
  t.alike(errors, [])

  await net.mirror({ dir })
  t.is(await (await comeBack(net, bob, room.id, options))[1].settings.get('last'), 'word')
})

test('a phrase that the mirror has never heard of recovers nothing', async (t) => {
  const net = await testnet(t)
  const stranger = await net.peer(null, { replicate: false })
  const peer = await net.peer(null, { mirrors: [(await net.mirror()).key] })
  const before = peer.id
  const error = await failure(peer.recover(stranger.seed.get(), { timeout: 2000 }))
  t.is(error.code, 'RECOVERY_TIMEOUT')
  t.is(peer.id, before)
})

test('bad mirrors are refused, by position', async (t) => {
  const make = (mirrors) => () => new Cero('unused', null, { replicate: false, mirrors })
  t.is((await failure(make('one key'))).details.field, 'mirrors')
  for (const bad of ['nonsense', b4a.alloc(31), 7, null, 'f'.repeat(63)]) {
    const error = await failure(make([b4a.alloc(32), bad]))
    t.alike([error.code, error.details.field], ['INVALID_ARGUMENT', 'mirrors[1]'])
  }
})
