import fs from '#fs'
import path from '#path'
import test from 'brittle'
import Corestore from 'corestore'
import { Cero, Identity } from 'cero'
import { KEY } from '../../../dist/lib/space/projection/layout.js'
import { Database } from '../../../dist/lib/store/database.js'
import { under } from '../../../dist/lib/store/keyspace.js'
import { failure, tmp } from '../../helpers/index.js'
import { filesIn, OFFLINE, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const GARBAGE = Buffer.from([255, 255, 255])
const snapshot = (dir) => filesIn(dir).map((file) => [file, fs.readFileSync(file).toString('hex')])

/** Runs each `damage` on the stored keys of its `room`, in a directory that is closed. */
async function tamper(dir, cases) {
  const store = new Corestore(path.join(dir, 'store'))
  const db = await Database.of(store)
  for (const { room, damage } of cases) await damage(db.keyspace('space', room.discoveryKey))
  await store.close()
}

const overwrite = (prefix, value) => async (keys) => {
  const pairs = await keys.scan(under(prefix))
  if (pairs.length === 0) throw new Error(`Nothing is stored under ${prefix}`)
  await keys.write(pairs.map(([key]) => [key, value]))
}

const damages = {
  'garbled rows': overwrite('r', GARBAGE),
  'truncated rows': overwrite('r', Buffer.from([0, 200])),
  'garbled counts': overwrite('n', GARBAGE),
  'a garbled position': overwrite(KEY.position, GARBAGE),
  'a missing position': overwrite(KEY.position, null),
  'a garbled journal': overwrite('j', GARBAGE),
  'a missing journal': overwrite('j', null),
  'garbled undo records': overwrite('u', GARBAGE),
  'garbled sequence numbers': overwrite('o', GARBAGE),
  'a garbled mark': (keys) => keys.put(KEY.cancelled('some-id'), GARBAGE)
}

test('a damaged projection is rebuilt, whichever part of it is hit', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  const cases = []
  for (const [what, damage] of Object.entries(damages)) {
    const room = await alice.rooms.create()
    await room.settings.set('topic', 'Lunch')
    await room.incCounter('n')
    const bobs = await bob.rooms.pair((await room.invites.create()).invite)
    cases.push({ what, damage, room, bobs })
  }
  // Both write while apart, so that the merge has to read rows, the journal and undo records.
  await net.disconnect(bob)
  for (const { room, bobs } of cases) {
    for (const each of [room, bobs, room, bobs]) await each.incCounter('n')
  }
  await net.settle()

  const peers = []
  await Promise.all([alice.close(), bob.close()])
  for (const { dir } of [alice, bob]) {
    await tamper(dir, cases)
    peers.push((await net.peer(null, { dir })).on('error', (error) => t.fail(error.stack)))
  }
  await net.settle()
  for (const cero of peers) {
    for (const { what, room } of cases) {
      const again = await cero.rooms.open(room.id)
      const state = [again.getCounter('n'), again.settings.get('topic'), again.members.count()]
      t.alike(await Promise.all(state), [5, 'Lunch', 2], what)
    }
  }
})

test('a write that meets a damaged row has it rebuilt, and goes through', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  const room = await cero.rooms.create()
  await room.setCounter('n', 41)
  await cero.close()
  await tamper(cero.dir, [{ room, damage: overwrite('r@cero/counters', GARBAGE) }])

  const again = new Cero(cero.dir, null, OFFLINE)
  t.is(await again.rooms.with(room.id, (opened) => opened.incCounter('n')), 42)
  await again.close()
})

test("damage to RocksDB's own files is called by its name, and nothing is wiped", async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  await cero.profile.set({ name: 'Alice' })
  await cero.identity.slot.db.reclaim()
  await cero.close()
  const tables = filesIn(cero.dir).filter((file) => file.endsWith('.sst'))
  const good = tables.map((file) => fs.readFileSync(file))
  t.ok(tables.length > 0)

  tables.forEach((file, i) => fs.writeFileSync(file, Buffer.alloc(good[i].length, 7)))
  t.is((await failure(new Cero(cero.dir, null, OFFLINE).ready())).code, 'CORRUPT')

  tables.forEach((file, i) => fs.writeFileSync(file, good[i]))
  const again = new Cero(cero.dir, null, OFFLINE)
  t.is((await again.profile.get()).name, 'Alice')
  await again.close()
})

test('storage of a newer format is refused, and left as it is byte for byte', async (t) => {
  const cero = new Cero(await tmp(t), null, OFFLINE)
  await cero.rooms.create()
  await cero.close()
  const marker = path.join(cero.dir, 'store', 'db', 'CERO')
  fs.writeFileSync(marker, 'format 3\nand what else it may say\n')
  const before = snapshot(cero.dir)

  const error = await failure(new Cero(cero.dir, null, OFFLINE).ready())
  t.alike([error.code, error.details], ['UPGRADE_REQUIRED', { format: 3, supported: 2 }])
  t.alike(snapshot(cero.dir), before)

  const store = new Corestore(path.join(cero.dir, 'store'))
  t.is((await failure(new Identity(store, null, OFFLINE).ready())).code, 'UPGRADE_REQUIRED')
  await store.close()

  fs.writeFileSync(marker, 'something else')
  t.is((await failure(new Cero(cero.dir, null, OFFLINE).ready())).code, 'CORRUPT')
})
