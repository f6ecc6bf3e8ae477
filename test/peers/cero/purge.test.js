import test from 'brittle'
import { Cero, Identity } from 'cero'
import { discoveryKeyOf } from '../../../dist/lib/adapters/corestore.js'
import { storageOf } from '../../../dist/lib/adapters/private/corestore-fields.js'
import { fromId, toBinary } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { phraseKeys } from '../../../dist/lib/identity/phrase-keys.js'
import { under } from '../../../dist/lib/store/keyspace.js'
import { tmp, until } from '../../helpers/index.js'
import { contentsOf, OFFLINE, shared, sizeOf, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 180_000 })

const MB = 1024 * 1024
const dbOf = (cero) => cero.identity.slot.db

async function coresOf(cero) {
  const keys = []
  for await (const key of dbOf(cero).store.list()) keys.push(key.toString('hex'))
  return keys.toSorted()
}

test('purging a room of 200 MB gives the space back, and other rooms are whole', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  const [kept, doomed] = [await cero.rooms.create(), await cero.rooms.create()]
  const photo = randomBytes(MB)
  const video = randomBytes(20 * MB)
  // In turns, so that the blocks of both rooms lie in the same files.
  const photos = []
  for (let i = 0; i < 10; i++) {
    await doomed.files.save(video)
    photos.push(await kept.files.save(photo))
    await kept.incCounter('n')
  }
  t.ok(sizeOf(cero.dir) > 210 * MB)

  await cero.rooms.delete(doomed.id, { purge: true })
  t.ok(sizeOf(cero.dir) < 20 * MB, `${Math.round(sizeOf(cero.dir) / MB)} MB are left`)
  await cero.close()

  const again = new Cero(cero.dir, null, OFFLINE)
  const room = await again.rooms.open(kept.id)
  t.is(await room.incCounter('n'), 11)
  for (const file of photos) t.ok(Buffer.from(photo).equals(await room.files.get(file)))
  await again.close()
})

test('a purge leaves no core, key or row, and an invite brings the room back', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  bob.on('error', (error) => t.fail(error.stack))
  const room = await alice.rooms.create()
  await room.settings.set('topic', 'the-surprise-party')
  const file = await room.files.save(randomBytes(100_000))
  const before = await coresOf(bob)
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await bobs.files.get(file)
  await bobs.incCounter('n')
  await net.settle()
  const holders = () => contentsOf(bob.dir).filter((data) => data.includes('surprise-party'))
  t.ok(holders().length > 0)

  await bob.rooms.delete(room.id, { purge: true })
  await room.incCounter('n')
  await net.settle()
  t.alike(await coresOf(bob), before)
  t.alike(await dbOf(bob).keyspace('space', room.discoveryKey).scan(under('')), [])
  t.alike(holders(), [])

  const back = await bob.rooms.pair((await room.invites.create()).invite)
  t.not(back.space.access.writer, bobs.space.access.writer)
  t.is(await back.incCounter('n'), 3)
  await net.settle()
  t.is(await room.getCounter('n'), 3)
})

test('the founder purges a room and comes back, without writing to its first log again', async (t) => {
  const net = await testnet(t)
  const { alice, room, bobs } = await shared(net)
  await room.incCounter('n')
  await net.settle()
  await alice.rooms.delete(room.id, { purge: true })

  const back = await alice.rooms.pair((await bobs.invites.create()).invite)
  t.not(back.space.access.writer, room.id)
  await back.incCounter('n')
  await net.settle()
  t.is(await bobs.getCounter('n'), 2)
})

test('a purge that was cut short is finished at the next start', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  await cero.ready()
  const before = await coresOf(cero)
  const room = await cero.rooms.create()
  await cero.rooms.delete(room.id)
  // The first step of a purge.
  await dbOf(cero).meta.put(`purge/${toBinary(room.discoveryKey)}`, room.discoveryKey)
  t.unlike(await coresOf(cero), before)
  await cero.close()

  const again = new Cero(cero.dir, null, OFFLINE)
  await again.ready()
  t.alike(await coresOf(again), before)
  await again.close()
})

test('an identity that was replaced just before a crash is erased at the next start', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  await cero.ready()
  const { slot } = cero.identity
  const next = new Identity(slot.db.store.namespace('next'), null, OFFLINE)
  await next.ready()
  const old = await phraseKeys(cero.seed.get())
  await slot.write(next.record, next.seed.get())
  await next.close()
  await cero.close()

  const again = new Cero(cero.dir, null, OFFLINE)
  await again.ready()
  t.is(again.id, next.id)
  t.is(again.identity.slot.readPhrase(old.key), null)
  t.absent(
    (await coresOf(again)).includes(cero.identity.space.constants.discoveryKey.toString('hex'))
  )
  await again.close()
})

test('a file that a peer asks for while it is being cleared can be fetched again', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  const [connection] = bob.network.swarm.connections
  const bytes = randomBytes(1000)
  const file = await room.files.save(bytes)
  const discoveryKey = discoveryKeyOf(fromId(file.id))
  for (let i = 0; i < 5; i++) {
    t.alike(await bobs.files.get(file, { timeout: 20_000 }), bytes)
    let clearing = true
    const cleared = bobs.files.clear(file).finally(() => (clearing = false))
    // What Corestore does for each request of a peer.
    while (clearing) {
      await dbOf(bob).store._attachMaybe(connection.userData, discoveryKey)
      await new Promise(setImmediate)
    }
    await cleared
  }
})

/** A room with a secret in it, and a RocksDB snapshot such as a read of another room takes. */
async function pinned(t) {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  const room = await cero.rooms.create()
  await room.settings.set('topic', 'the-surprise-party')
  await room.space.drain()
  const frozen = dbOf(cero).meta.freeze()
  await frozen.keys.get('vault')
  const isLeft = () => contentsOf(cero.dir).some((data) => data.includes('surprise-party'))
  return { cero, room, release: frozen.release, isLeft }
}

test('a purge waits for a short read that began before it', async (t) => {
  const { cero, room, release, isLeft } = await pinned(t)
  const keys = dbOf(cero).keyspace('space', room.space.constants.discoveryKey)
  const purge = cero.rooms.delete(room.id, { purge: true })
  await until(
    async () => (await keys.keys({ ...under(''), limit: 1 })).length === 0,
    'the deletion'
  )
  // This writes the rows and their deletion into one file, which a compaction could only move.
  await storageOf(dbOf(cero).store).rocks.flush()
  await release()
  await purge
  t.absent(isLeft())
  await cero.close()
})

test('a rewrite that is owed outlasts a close in its middle', async (t) => {
  const { cero, room, release, isLeft } = await pinned(t)
  await room.settings.delete('topic')
  await room.compact()
  const { store } = dbOf(cero)
  const { rocks } = storageOf(store)
  const compactRange = rocks.compactRange.bind(rocks)
  await new Promise((resolve) => {
    rocks.compactRange = (...args) => {
      resolve(cero.close())
      return Promise.all([
        compactRange(...args),
        until(() => store.closing !== null, 'the closing')
      ])
    }
    release()
  })
  const again = new Cero(cero.dir, null, OFFLINE)
  await again.ready()
  await until(async () => !(await dbOf(again).meta.get('scrub')), 'the rewrite')
  t.absent(isLeft())
  await again.close()
})

for (const isClosed of [false, true]) {
  const when = isClosed ? 'at the next start' : 'when that ends'
  test(`what a long read keeps of a deleted value goes ${when}`, async (t) => {
    const { cero, room, release, isLeft } = await pinned(t)
    await room.settings.delete('topic')
    await room.compact()
    t.ok(isLeft(), 'RocksDB has kept it')
    await (isClosed ? cero.close() : release())
    const open = isClosed ? new Cero(cero.dir, null, OFFLINE) : cero
    await open.ready()
    await until(async () => !(await dbOf(open).meta.get('scrub')), 'the rewrite')
    t.absent(isLeft())
    await open.close()
  })
}
