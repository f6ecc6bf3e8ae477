import test from 'brittle'
import { Identity, Room } from 'cero'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { StoredRooms } from '../../../dist/lib/room/stored-rooms.js'
import { corestore, opened, refuses } from '../../helpers/app.js'
import { OFFLINE } from '../../helpers/storage.js'

test('a stored room gives way to another key or identity only where nothing is lost', async (t) => {
  const store = await corestore(t)
  const identity = await opened(t, new Identity(store, null, OFFLINE))
  const { db, vault } = identity.space.options
  const room = await opened(t, new Room(store.namespace('room'), null, identity, { ...OFFLINE }))
  await room.incCounter('n')
  const { key, discoveryKey } = room
  const { member } = room.space.access.participant
  await room.close()

  const rooms = new StoredRooms(db, vault, member, null)
  const unlisted = { read: async () => [] }
  const other = randomBytes(32)
  await refuses(t, rooms.find(unlisted, { key, encryptionKey: other }), 'INVALID_ARGUMENT', {
    field: 'encryptionKey'
  })
  const stranger = (namespace) => new StoredRooms(db, vault, other, namespace)
  await refuses(t, stranger(other).stored(discoveryKey), 'INVALID_ARGUMENT', { field: 'store' })
  t.ok(await rooms.stored(discoveryKey), 'neither refusal has purged it')

  t.is(await stranger(null).stored(discoveryKey), null)
  t.is(await rooms.stored(discoveryKey), null, 'under a Cero it was left by a replaced identity')
})

test('a try with a wrong encryptionKey does not stand in the way of the right one', async (t) => {
  const store = await corestore(t)
  const identity = await opened(t, new Identity(store, null, OFFLINE))
  const [key, wrong, right] = [1, 2, 3].map(() => randomBytes(32))
  const open = (encryptionKey) =>
    opened(t, new Room(store.namespace('room'), null, identity, { key, encryptionKey, ...OFFLINE }))
  await refuses(t, open(), 'INVALID_ARGUMENT', { field: 'encryptionKey' })
  await (await open(wrong)).close()
  t.alike([...(await open(right)).encryptionKey], [...right])
})
