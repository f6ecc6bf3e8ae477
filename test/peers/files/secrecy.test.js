import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { decrypt, randomBytes } from '../../../dist/lib/base/crypto.js'
import { ADD_FILE, filesTable, placeOf, unwrapKey } from '../../../dist/lib/files/file-record.js'
import { readRecord } from '../../../dist/lib/files/read-file.js'
import { failure } from '../../helpers/index.js'
import { gather, restart } from '../../helpers/room.js'
import { contentsOf, sizeOf } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const codeOf = async (call) => (await failure(call)).code
const epochKeys = (room) => [...room.space.access.keyring.keys.values()]
const secretOf = (record, room) =>
  epochKeys(room)
    .map((key) => unwrapKey(record, key))
    .find(Boolean)

test('the removed can open no file that was finished after the removal', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [hers, his] = rooms
  const bytes = randomBytes(1000)
  const before = await hers.files.save(bytes)
  async function* straddles() {
    yield bytes
    await hers.members.delete(peers[1].id)
  }
  const during = await hers.files.save(straddles())
  const after = await hers.files.save(bytes)
  await net.settle()
  t.alike(await his.files.list({ all: true }), [before])
  t.ok(secretOf(await readRecord(hers.space, before.id), his))
  for (const file of [during, after]) {
    t.is(await codeOf(his.files.get(file)), 'NOT_FOUND')
    t.absent(secretOf(await readRecord(hers.space, file.id), his), 'even given its record')
  }
  t.is(await codeOf(his.files.save(bytes)), 'PERMISSION_DENIED')

  const carol = await net.peer()
  const late = await carol.rooms.pair((await hers.invites.create()).invite)
  for (const file of [before, during, after]) t.ok(bytes.equals(await late.files.get(file)))
})

test('the disk holds neither the bytes, nor their key, nor the signing key', async (t) => {
  const { net, peers, rooms } = await gather(t)
  const bytes = randomBytes(70_000)
  const file = await rooms[0].files.save(bytes)
  const secret = secretOf(await readRecord(rooms[0].space, file.id), rooms[0])
  const [peer, room] = await restart(net, peers[0], rooms[0])
  const core = room.space.options.db.store.get({ key: file.key })
  const sealed = await core.get(0)
  t.is(core.keyPair?.secretKey ?? null, null)
  const open = (index) => decrypt(sealed, secret, placeOf(room.discoveryKey, file.key, index))
  t.ok(open(0).equals(bytes.subarray(0, 65536)))
  t.is(open(1), null, 'a block is bound to its place')

  await peer.close()
  const disk = Buffer.concat(contentsOf(peer.dir))
  t.ok(disk.includes(sealed.subarray(100, 132)), 'the search finds what is there')
  t.absent(disk.includes(bytes.subarray(100, 132)))
  t.absent(disk.includes(secret))
})

test("a record cannot name a core that is not its author's file in this room", async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [hers, his] = rooms
  const other = await peers[0].rooms.create()
  const write = (room, record) => room.space.write(ADD_FILE, filesTable.codec.encode(record))
  await net.disconnect(peers[1])
  const record = await readRecord(hers.space, (await hers.files.save(randomBytes(10))).id)
  t.is(await codeOf(write(his, record)), 'PERMISSION_DENIED', "another member's")
  t.is(await codeOf(write(other, record)), 'PERMISSION_DENIED', "another room's")
  t.is(await codeOf(write(hers, { ...record, size: 5 })), 'PERMISSION_DENIED', 'a second time')
  const id = toId(hers.space.log.writer)
  t.is(await codeOf(write(hers, { ...record, id })), 'PERMISSION_DENIED', "a writer's")
})

test('purging a room erases its files', async (t) => {
  const { peers, rooms } = await gather(t)
  const used = () => sizeOf(peers[0].dir)
  await rooms[0].files.save(randomBytes(8_000_000))
  t.ok(used() > 8_000_000)
  await peers[0].rooms.delete(rooms[0].id, { purge: true })
  t.ok(used() < 2_000_000, `${used()} bytes are left`)
})
