// A device that is out fetches nothing and is nobody's peer, and still learns when it is back in.
import test from 'brittle'
import { story } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import {
  agree,
  eventually,
  gather,
  invite,
  link,
  reads,
  split,
  writeNodes
} from '../../helpers/people.js'
import { testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const isOut = ({ room }) => room.space.access.removed
const peersOf = ({ room }) => room.sync.status().peers

/** How many blocks of a writer a device holds. */
async function heldBy(cero, { space }) {
  const core = cero.identity.slot.db.store.get({ key: space.log.writer, active: false })
  await core.ready()
  const { contiguousLength } = core
  await core.close()
  return contiguousLength
}

const EXITS = {
  'a removed member': ({ alice, bob }) => alice.room.members.delete(bob.id),
  'a member who has left': ({ bob }) => bob.room.leave(),
  async 'a removed device'({ net, bob }) {
    const phone = await link(net, bob)
    await phone.cero.devices.delete(bob.cero.deviceId)
    await net.settle()
    await net.lose(phone.cero)
  }
}

for (const [who, exit] of Object.entries(EXITS)) {
  test(`${who} downloads nothing and is no peer, also after a restart`, async (t) => {
    const [net, alice, bob, carol] = await gather(t, 'member', 'member')
    await exit({ net, alice, bob })
    await eventually(() => isOut(bob))
    await net.settle()
    const held = await heldBy(bob.cero, alice.room)
    for (let round = 0; round < 2; round++) {
      if (round > 0) bob.cero = await net.restart(bob.cero)
      await writeNodes(alice.room, 10)
      await net.settle()
      t.is(await heldBy(carol.cero, alice.room), alice.room.space.log.written)
      t.is(await heldBy(bob.cero, alice.room), held)
      t.is(peersOf(alice), 1)
    }
  })
}

test('a removed member downloads nothing from a mirror', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const [alice, bob] = [await net.peer(null, options), await net.peer(null, options)]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await room.members.delete(bob.id)
  await net.settle()
  const held = await heldBy(bob, room)
  await writeNodes(room, 10)
  await room.sync.flushed()
  await net.settle()
  t.alike([await heldBy(bob, room), bobs.sync.state], [held, 'synchronized'])
})

for (const isReordered of [false, true]) {
  test(`the last member learns from one who has left that her removal was undone${isReordered ? ', and her write moved' : ''}`, async (t) => {
    const [net, alice, carol] = await gather(t, 'member')
    const phone = await link(net, alice)
    await agree(alice, carol, phone)
    await split(net, [alice])
    for (const { room } of isReordered ? [alice, carol] : []) await writeNodes(room, 1)
    await phone.room.members.delete(carol.id)
    await eventually(() => isOut(carol))
    await net.lose(phone.cero)
    await alice.cero.devices.delete(phone.cero.deviceId)
    await alice.room.leave()
    await net.heal()
    await eventually(() => !isOut(carol), 'her return')
    await net.settle()
    t.is(carol.room.space.access.role, 'owner')
  })
}

test('two who are out, each with another order of the ledger, hold up nobody', async (t) => {
  const [net, alice, admin, bob, carol] = await gather(t, 'admin', 'member', 'member')
  await split(net, [alice, bob], [admin, carol])
  await alice.room.members.delete(bob.id)
  await admin.room.members.delete(carol.id)
  await net.settle()
  await net.heal()
  await net.confirm()
  t.alike([alice.room.sync.state, peersOf(alice)], ['synchronized', 1])
  t.alike(
    [bob, carol].map(({ room }) => room.space.replication.isFetching),
    [false, false]
  )
})

test('a merge that voids the removal brings the device back', async (t) => {
  const [net, alice, admin, bob] = await gather(t, 'admin', 'member')
  await split(net, [alice])
  await admin.room.members.delete(bob.id)
  await eventually(() => isOut(bob) && !bob.room.space.replication.isFetching, 'the standby')
  await alice.room.members.delete(admin.id)
  await net.heal()

  await eventually(() => !isOut(bob), 'the recall')
  await alice.room.settings.set('after', 1)
  t.is(await reads(bob, 'after'), 1)
  await bob.room.settings.set('back', true)
  t.ok(await reads(alice, 'back'))
})

test('an invite brings back the device that uses it, and its sibling', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  const phone = await link(net, bob)
  await alice.room.members.delete(bob.id)
  await alice.room.settings.set('meanwhile', 1)
  await net.settle()
  t.alike([bob, phone].map(isOut), [true, true])

  await invite(net, alice, {}, bob)
  await alice.room.settings.set('after', 2)
  t.alike([await reads(bob, 'after'), await reads(phone, 'after')], [2, 2])
  await net.settle()
  t.is(peersOf(alice), 2)
})

test("a sibling's invite brings a device back through a mirror alone", async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const [alice, bob, phone] = await Promise.all([1, 2, 3].map(() => net.peer(null, options)))
  await phone.pair((await bob.invites.create()).invite)
  const room = await alice.rooms.create()
  await bob.rooms.pair((await room.invites.create()).invite)
  await until(() => phone.rooms.get(room.id), 'the room to be listed')
  const phones = await phone.rooms.open(room.id)
  await net.settle()
  await room.members.delete(bob.id)
  await net.settle()
  t.absent(phones.space.replication.isFetching)
  await phone.close()

  await bob.rooms.pair((await room.invites.create()).invite)
  await room.settings.set('after', 1)
  await net.settle()
  await Promise.all([alice.close(), bob.close()])
  const again = await net.peer(null, { ...options, dir: phone.dir })
  t.is(await reads({ room: await again.rooms.open(room.id) }, 'after'), 1)
})

test('a write that a later merge undoes is reported to an author who is out by then', async (t) => {
  // Which of two concurrent writes comes first depends on the keys, so both authors are removed.
  const [net, alice, admin, bob, carol] = await gather(t, 'admin', 'member', 'member')
  const rejected = []
  for (const { room } of [bob, carol]) room.on('rejected', ({ data }) => rejected.push(data.key))
  await split(net, [alice, bob], [admin, carol])
  await bob.room.settings.set('Bob', 1)
  await carol.room.settings.set('Carol', 1)
  await Promise.all([reads(alice, 'Bob'), reads(admin, 'Carol')])
  for (const { room } of [alice, admin]) {
    // Each side removes the other's author first, and then its own.
    const order = room === alice.room ? [carol, bob] : [bob, carol]
    for (const { id } of order) await room.members.delete(id)
  }
  await net.settle()
  t.alike([isOut(bob), isOut(carol), rejected], [true, true, []])

  await net.heal()
  await net.confirm()
  await agree(alice, admin)
  const kept = (await alice.room.settings.list()).map(({ key }) => key)
  await eventually(() => rejected.length > 0, 'a rejection')
  t.alike([...kept, ...rejected].toSorted(), ['Bob', 'Carol'])
})

test('a room on standby cannot stop another by naming its writers', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const other = await peers[0].rooms.create()
  const bobs = await peers[1].rooms.pair((await other.invites.create()).invite)
  await rooms[0].members.delete(peers[1].id)
  await net.settle()

  // What Autobase does with each writer that a peer names.
  await rooms[1].space.log.first.store.get({ key: other.key }).ready()
  await other.settings.set('after', 1)
  t.is(await reads({ room: bobs }, 'after'), 1)
})
