// Background work that fails is tried again, and says so meanwhile.
import fs from '#fs'
import path from '#path'
import test from 'brittle'
import { record } from '../../helpers/app.js'
import { failure, until } from '../../helpers/index.js'
import { shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

/** Open files stay usable, so only the next stamp fails. Gives what ends it. */
function moveAway({ dir }) {
  const [db, away] = ['db', 'away'].map((name) => path.join(dir, 'store', name))
  fs.renameSync(db, away)
  return () => fs.renameSync(away, db)
}

test('an append that meets a passing error is made again, and the status says why it waits', async (t) => {
  const net = await testnet(t)
  const { alice, room, bobs } = await shared(net)
  await net.settle()
  const errors = record(alice, 'error')
  let status = null
  room.sync.subscribe().on('data', (latest) => (status = latest))

  // After a checkpoint with no append under way, the next append has to make a stamp first.
  const putBack = await room.space.appender.turn(async () => {
    await alice.identity.slot.db.checkpoint()
    return moveAway(alice)
  })
  await room.incCounter('n')
  await until(() => status?.problem === 'storage', 'the problem to be told')
  t.alike([status.state, status.pending, await bobs.getCounter('n')], ['sending', 1, 0])
  t.ok(errors.length > 0)

  putBack()
  await until(() => status.problem === null && status.state === 'synchronized', 'the recovery')
  t.is(await bobs.getCounter('n'), 1)
})

test('a room that fails to open is opened later, and holds up no other', async (t) => {
  const net = await testnet(t)
  const { alice, bob, room } = await shared(net)
  const other = await alice.rooms.create()
  await bob.rooms.pair((await other.invites.create()).invite)
  const phone = await net.peer()
  const errors = record(phone, 'error')
  const unlock = phone.identity.slot.db.lock('room', room.discoveryKey)
  await phone.pair((await bob.invites.create()).invite)

  const opened = async () => (await phone.spaces()).slice(1).map(({ constants }) => constants.key)
  await until(async () => errors.length > 0 && (await opened()).length > 0, 'the other room')
  t.alike(await opened(), [other.key])
  t.is((await failure(phone.rooms.open(room.id))).code, 'STORAGE_LOCKED')
  await net.settle()

  // Nothing here asks for the room again: only Alice is looked at.
  unlock()
  const isThere = async () =>
    (await room.sync.peers()).some(({ deviceId }) => deviceId === phone.deviceId)
  await until(isThere, 'the phone to open the room')
  t.alike([...new Set(errors.map(({ code }) => code))], ['STORAGE_LOCKED'])
})
