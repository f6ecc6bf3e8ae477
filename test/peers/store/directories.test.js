import fs from '#fs'
import path from '#path'
import test from 'brittle'
import Corestore from 'corestore'
import { Cero, Identity, Room } from 'cero'
import { failure, tmp, until } from '../../helpers/index.js'
import { copyOver, OFFLINE, shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const writerOf = ({ space }) => space.access.writer
const counts = (rooms) => Promise.all(rooms.map((room) => room.getCounter('n')))

/** Starts a peer on `dir`. An error in the background fails the test. */
async function start(t, net, dir, id) {
  const peer = await net.peer(null, { dir })
  peer.on('error', (error) => t.fail(error.stack))
  return [peer, await peer.rooms.open(id)]
}

test('a directory that is open is refused at once, and its user goes on', async (t) => {
  const dir = await tmp(t)
  const first = new Cero(dir, null, OFFLINE)
  await first.settings.set('theme', 'dark')
  const error = await failure(new Cero(dir, null, OFFLINE).ready())
  t.is(error.code, 'STORAGE_LOCKED')
  await first.settings.set('size', 12)
  await first.close()

  const again = new Cero(dir, null, OFFLINE)
  t.is((await again.settings.list()).length, 2)
  await again.close()
})

test('a restarted or moved directory keeps its writers', async (t) => {
  const net = await testnet(t)
  const { alice, room, bobs } = await shared(net)
  const writers = [writerOf(alice.identity), writerOf(room)]
  await room.incCounter('n')
  await alice.close()
  fs.renameSync(alice.dir, `${alice.dir} – moved`)

  const [moved, there] = await start(t, net, `${alice.dir} – moved`, room.id)
  t.alike([writerOf(moved.identity), writerOf(there)], writers)
  await there.incCounter('n')
  await net.settle()
  t.alike(await counts([there, bobs]), [2, 2])
})

for (const who of ['founder', 'member']) {
  test(`a copy of the ${who}'s directory works side by side with the original`, async (t) => {
    const net = await testnet(t)
    const { alice, bob, room, bobs } = await shared(net)
    const [owner, owned, other] = who === 'founder' ? [alice, room, bobs] : [bob, bobs, room]
    await owned.incCounter('n')
    await net.settle()
    await owner.close()
    copyOver(owner.dir, `${owner.dir}-copy`)

    const [original, first] = await start(t, net, owner.dir, room.id)
    const [copy, second] = await start(t, net, `${owner.dir}-copy`, room.id)
    t.is(copy.id, original.id)
    t.is(writerOf(first), writerOf(owned))
    t.not(writerOf(second), writerOf(first))
    t.not(writerOf(copy.identity), writerOf(original.identity))

    for (let i = 0; i < 5; i++) {
      await Promise.all([first, second, other].map((each) => each.incCounter('n')))
      await Promise.all([original, copy].map(({ identity }) => identity.incCounter('n')))
    }
    await net.settle()
    t.alike(await counts([first, second, other]), [16, 16, 16])
    t.alike(await counts([original.identity, copy.identity]), [10, 10])

    await copy.close()
    const [, again] = await start(t, net, copy.dir, room.id)
    t.is(writerOf(again), writerOf(second), 'the copy keeps its new writer')
    await again.rotate()
    await again.incCounter('n')
    const carol = await net.peer()
    const carols = await carol.rooms.pair((await again.invites.create()).invite)
    await net.settle()
    t.alike(await counts([first, again, other, carols]), [17, 17, 17, 17])
    t.is(await other.members.count(), 3)
  })
}

test('a copy of a copy opens and writes with nobody online', async (t) => {
  const base = await tmp(t)
  let id = null
  for (let n = 1; n <= 3; n++) {
    const cero = new Cero(path.join(base, `${n}`), null, OFFLINE)
    const room = await (id ? cero.rooms.open(id) : cero.rooms.create())
    id = room.id
    t.is(await room.incCounter('n'), n)
    await until(() => room.sync.status().pending === 0, 'the write to reach the log')
    await cero.close()
    copyOver(cero.dir, path.join(base, `${n + 1}`))
  }
})

test('an older backup with a pending write is restored in place: nothing forks or repeats', async (t) => {
  const net = await testnet(t)
  const { alice, room, bobs } = await shared(net)
  const backup = `${alice.dir}-backup`
  // Holding up the appends keeps the write in the outbox while the backup is taken.
  await net.settle()
  await room.space.appender.turn(async () => {
    await room.incCounter('n')
    t.is(room.sync.status().pending, 1)
    copyOver(alice.dir, backup)
  })
  for (let i = 0; i < 4; i++) await room.incCounter('n')
  await net.settle()
  await alice.close()

  copyOver(backup, alice.dir)
  const [, restored] = await start(t, net, alice.dir, room.id)
  t.not(writerOf(restored), writerOf(room))
  await restored.incCounter('n')
  await net.settle()
  t.alike(await counts([restored, bobs]), [6, 6])
})

test('a restore from the phrase, offline, merges with the old device', async (t) => {
  const net = await testnet(t)
  const old = await net.peer()
  await old.identity.settings.set('old', 1)
  await old.identity.incCounter('n')
  const offline = await net.peer(null, { seed: old.seed.get(), replicate: false })
  await offline.identity.settings.set('new', 2)
  await offline.identity.incCounter('n')
  await offline.close()

  const restored = await net.peer(null, { dir: offline.dir })
  await net.settle()
  for (const { identity } of [old, restored]) {
    t.alike(await identity.settings.list(), [
      { key: 'new', value: 2 },
      { key: 'old', value: 1 }
    ])
    t.is(await identity.getCounter('n'), 2)
  }
})

test('a counter that was incremented offline counts once after a restart', async (t) => {
  const net = await testnet(t)
  const { bob, room, bobs } = await shared(net)
  await net.disconnect(bob)
  await bobs.incCounter('n')
  await bob.close()

  const [, again] = await start(t, net, bob.dir, room.id)
  await again.sync.waitFor('synchronized')
  await net.settle()
  t.alike(await counts([room, again]), [1, 1])
})

test('a copied Corestore says how to go on, and then works beside the original', async (t) => {
  const base = await tmp(t)
  const { bootstrap } = await testnet(t)
  async function open(name) {
    const store = new Corestore(path.join(base, name), { manifestVersion: 2 })
    const identity = new Identity(store, null, { bootstrap })
    const room = new Room(store.namespace('room'), null, identity)
    async function close() {
      for (const part of [room, identity, store]) await part.close()
    }
    await room.ready().catch((error) => close().finally(() => Promise.reject(error)))
    return { room, close }
  }

  const made = await open('original')
  await made.room.incCounter('n')
  await made.close()
  copyOver(path.join(base, 'original'), path.join(base, 'copy'))

  const error = await failure(open('copy'))
  t.is(error.code, 'STORAGE_COPIED')
  t.ok(error.message.includes('delete its CORESTORE file'))
  fs.unlinkSync(path.join(base, 'copy', 'CORESTORE'))

  const both = [await open('original'), await open('copy')]
  const rooms = both.map(({ room }) => room)
  t.is(rooms[1].id, made.room.id)
  t.not(writerOf(rooms[1]), writerOf(rooms[0]))
  for (const room of rooms) await room.incCounter('n')
  await until(async () => (await counts(rooms)).join() === '3,3', 'both writes on both sides')
  for (const { close } of both) await close()
})
