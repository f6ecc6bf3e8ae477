import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { failure } from '../../helpers/index.js'
import {
  agree,
  eventually,
  gather,
  hasSoundKey,
  invite,
  reads,
  redeem,
  rolesOf,
  canOpen
} from '../../helpers/people.js'

const codeOf = async (promise) => (await failure(promise)).code

/** The writers that Autobase has as its indexers now. */
const indexersOf = ({ room }) =>
  room.space.log.first.base.linearizer.indexers.map(({ core }) => toId(core.key)).toSorted()

function indexedBy(people, indexers) {
  const wanted = String(indexers.map(({ room }) => room.space.access.writer).toSorted())
  return eventually(() => people.every((one) => String(indexersOf(one)) === wanted), 'the indexers')
}

async function confirms(people, key) {
  await people.at(-1).room.settings.set(key, true)
  await agree(...people)
  const isFinal = ({ room: { space } }) => space.log.confirmed === space.log.length
  return eventually(() => people.every(isFinal), `${key} to be confirmed`)
}

test('each role can do what it may, and is told when it may not', async (t) => {
  const [, alice, admin, member, reader] = await gather(t, 'admin', 'write', 'reader')
  t.alike(await rolesOf(reader, alice, admin, member, reader), [
    'owner',
    'admin',
    'member',
    'reader'
  ])
  const refused = {
    'a reader writing': () => reader.room.settings.set('k', 1),
    'a reader inviting': () => reader.room.invites.create({ role: 'reader' }),
    'a member inviting an admin': () => member.room.invites.create({ role: 'admin' }),
    'a member promoting itself': () => member.room.members.set(member.id, { role: 'admin' }),
    'an admin making an owner': () => admin.room.members.set(member.id, { role: 'owner' }),
    'an admin removing the owner': () => admin.room.members.delete(alice.id)
  }
  for (const [what, act] of Object.entries(refused))
    t.is(await codeOf(act), 'PERMISSION_DENIED', what)
  t.is(await codeOf(alice.room.members.delete(alice.room.id)), 'NOT_FOUND')
  t.is(await codeOf(alice.room.members.set(admin.id, { role: 'king' })), 'INVALID_ARGUMENT')

  await admin.room.members.set(reader.id, { role: 'member' })
  await eventually(() => reader.room.writable)
  await reader.room.settings.set('k', 1)
  t.is(await reads(alice, 'k'), 1)

  await alice.room.leave()
  await agree(admin, member, reader, alice)
  t.alike(await rolesOf(member, alice, admin), [null, 'owner'], 'the highest rank takes over')
  t.ok(hasSoundKey(member))
})

test('an invite dies with its creator, or with their rank', async (t) => {
  const [net, alice, bob] = await gather(t, 'admin')
  const high = await bob.room.invites.create({ role: 'admin' })
  const low = await bob.room.invites.create({ uses: 2 })
  await agree(alice, bob)
  await alice.room.members.set(bob.id, { role: 'member' })
  await agree(alice, bob)
  const [carol, dave] = [{ cero: await net.peer() }, { cero: await net.peer() }]
  t.is((await failure(redeem(net, alice, high.invite, carol))).details.reason, 'deleted')
  await agree(alice, bob, await redeem(net, alice, low.invite, carol))

  await alice.room.members.delete(bob.id)
  await eventually(
    async () => (await (await carol.cero.rooms.open(alice.room.id)).members.count()) === 2
  )
  await agree(alice, bob)
  t.is((await failure(redeem(net, alice, low.invite, dave))).details.reason, 'deleted')
})

test('the indexers go from one to three and back, across restarts', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'member')
  const all = [alice, bob, carol]
  const restart = async (person) => {
    const { id } = person.room
    person.cero = await net.restart(person.cero)
    person.room = await person.cero.rooms.open(id)
  }
  await indexedBy(all, [alice])
  await alice.room.members.set(carol.id, { role: 'admin' })
  await restart(bob)
  await indexedBy(all, all)
  t.ok(await confirms(all, 'by three'))

  await restart(carol)
  await alice.room.leave()
  await indexedBy([bob, carol], [bob])
  await restart(bob)
  t.ok(await confirms([bob, carol], 'by the heir'))
})

test('one of three indexers is lost, and the other two confirm', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'admin')
  await indexedBy([alice, bob, carol], [alice, bob, carol])
  await net.lose(carol.cero)
  t.ok(await confirms([alice, bob], 'by two'))
  await alice.room.members.delete(carol.id)
  await indexedBy([alice, bob], [alice])
  t.ok(await confirms([alice, bob], 'by one'))
})

test('the only indexer is lost for good: writes, joins, removals and rotation go on', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'member')
  await indexedBy([bob, carol], [alice])
  await net.lose(alice.cero)

  await carol.room.settings.set('before', 1)
  const dave = await invite(net, carol)
  await agree(bob, carol, dave)
  await bob.room.members.delete(carol.id)
  await bob.room.rotate()
  await bob.room.settings.set('after', 'a secret')
  await agree(bob, carol, dave)
  dave.room = await (await net.restart(dave.cero)).rooms.open(bob.room.id)

  t.alike([await reads(dave, 'before'), await reads(dave, 'after')], [1, 'a secret'])
  t.absent(await canOpen(carol.room.space, bob.room.space, 'a secret'))
  t.ok(bob.room.space.log.confirmed < bob.room.space.log.length, 'with nothing confirmed')
})
