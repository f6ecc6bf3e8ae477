// A purge is for good until an invite undoes it, and the room still hears what it is owed.
import test from 'brittle'
import { editMembership, readMemberships } from '../../../dist/lib/identity/memberships.js'
import { isLeaving, LEFT } from '../../../dist/lib/identity/settlement.js'
import { until } from '../../helpers/index.js'
import {
  canOpen,
  eventually,
  gather,
  invite,
  link,
  reads,
  split,
  writeNodes
} from '../../helpers/people.js'
import { holds, isGone, isInTheClear, SECRET } from '../../helpers/purged.js'
import { testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

async function story(t) {
  const [net, alice, bob] = await gather(t, 'member')
  await alice.room.settings.set('topic', SECRET)
  await reads(bob, 'topic')
  t.ok(isInTheClear(bob.cero), 'the rows can be found on the disk')
  return { net, alice, bob }
}

const purge = ({ cero, room }) => cero.rooms.delete(room.id, { purge: true })
const memberOf = ({ room }, { id }) => room.space.access.ledger.roster.members.get(id)

/** The room as a visit finds it. With nobody to reach, the visit cannot end. */
const visitOf = ({ cero }) => eventually(async () => (await cero.spaces())[1], 'a visit')

/** Has a visit fetch all of the room, and holds up its end until the disk has been searched. */
async function watchVisit(t, net, visitor, host) {
  const space = await visitOf(visitor)
  await space.appender.turn(async () => {
    await net.split([visitor.cero, host.cero])
    const { log } = host.room.space
    await eventually(() => space.projection.position.length === log.length, 'the whole log')
    t.ok(space.access.keyring.keys.size > 0, 'the visitor has keys')
    t.absent(isInTheClear(visitor.cero), 'and opens nothing with them')
  })
}

test('a room that was left and purged stays gone across restarts', async (t) => {
  const { net, alice, bob } = await story(t)
  await bob.room.leave()
  await purge(bob)
  t.is((await bob.cero.spaces()).length, 1, 'a leave that has arrived needs no visit')
  for (let i = 0; i < 2; i++) {
    bob.cero = await net.restart(bob.cero)
    await alice.room.settings.set('more', SECRET + i)
    await isGone(bob.cero, alice.room)
    t.absent(isInTheClear(bob.cero))
  }
  t.alike([memberOf(alice, bob), await bob.cero.rooms.count()], [undefined, 0])
})

test('a leave that was purged before anyone heard of it still reaches the room', async (t) => {
  const { net, alice, bob } = await story(t)
  await split(net, [bob])
  await bob.room.leave()
  await purge(bob)
  bob.cero = await net.restart(bob.cero)
  t.ok(memberOf(alice, bob))

  await watchVisit(t, net, bob, alice)
  await eventually(() => !memberOf(alice, bob), 'the leave')
  await isGone(bob.cero, alice.room)
  t.absent(isInTheClear(bob.cero))
})

for (const when of ['before', 'after']) {
  test(`a device is removed ${when} the purge: the room gets new keys, and stays gone`, async (t) => {
    const { net, alice, bob } = await story(t)
    await bob.cero.seed.clear()
    const stolen = await link(net, bob)
    await net.settle()
    const { holder } = memberOf(alice, bob)
    await split(net, [bob], [stolen])
    if (when === 'after') await purge(bob)
    await bob.cero.devices.delete(stolen.cero.deviceId)
    if (when === 'before') await purge(bob)
    bob.cero = await net.restart(bob.cero)

    await watchVisit(t, net, bob, alice)
    await isGone(bob.cero, alice.room)
    t.not(memberOf(alice, bob).holder, holder)
    await alice.room.settings.set('after', 'a riddle')
    await net.settle()
    t.ok(await canOpen(alice.room.space, alice.room.space, 'a riddle'))
    t.absent(await canOpen(stolen.room.space, alice.room.space, 'a riddle'))

    bob.cero = await net.restart(bob.cero)
    t.is((await bob.cero.spaces()).length, 1, 'there is no second visit')
    t.alike([await holds(bob.cero, alice.room), isInTheClear(bob.cero)], [false, false])
  })
}

test("a person's own devices do not settle what the room is owed", async (t) => {
  const { net, alice, bob } = await story(t)
  await bob.cero.seed.clear()
  const [phone, stolen] = [await link(net, bob), await link(net, bob)]
  await net.settle()
  const { holder } = memberOf(alice, bob)
  await split(net, [bob, phone], [stolen])
  await bob.cero.devices.delete(stolen.cero.deviceId)
  await net.settle()
  for (const device of [phone, bob]) await purge(device)
  await net.settle()

  await net.heal()
  await eventually(() => memberOf(alice, bob).holder !== holder, 'the new keys')
  await alice.room.settings.set('after', 'a riddle')
  await isGone(phone.cero, alice.room)
  t.ok(await canOpen(alice.room.space, alice.room.space, 'a riddle'))
  t.absent(await canOpen(stolen.room.space, alice.room.space, 'a riddle'))
})

test('a leave that only another device of the leaver has heard of still reaches the room', async (t) => {
  const { net, alice, bob } = await story(t)
  const phone = await link(net, bob)
  await net.settle()
  await split(net, [bob, phone])
  await bob.room.leave()
  await net.settle()
  for (const device of [phone, bob]) await purge(device)
  await net.settle()
  t.ok(memberOf(alice, bob))

  await net.heal()
  await eventually(() => !memberOf(alice, bob), 'the leave')
  await isGone(bob.cero, alice.room)
})

test('a room with no other member is settled among its own devices', async (t) => {
  const [net, alice] = await gather(t)
  const [phone, stolen] = [await link(net, alice), await link(net, alice)]
  await stolen.cero.close()
  await purge(alice)
  await alice.cero.devices.delete(stolen.cero.deviceId)
  const { basis } = alice.cero.identity.space.access.roster
  const rowsOf = ({ cero }) => readMemberships(cero.identity.space)
  await eventually(async () => (await rowsOf(phone))[0].settled === basis, 'the room to be settled')
  await isGone(alice.cero, alice.room)
  t.pass()
})

test('a visit does not stop at a removal that a later invite made good', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const [alice, bob, stolen] = await Promise.all([1, 2, 3].map(() => net.peer(null, options)))
  await stolen.pair((await bob.invites.create()).invite)
  await stolen.close()
  const room = await alice.rooms.create()
  await bob.rooms.pair((await room.invites.create()).invite)
  await room.members.delete(bob.id)
  await writeNodes(room, 100)
  await bob.rooms.pair((await room.invites.create()).invite)
  await net.settle()
  const { holder } = memberOf({ room }, bob)

  await net.disconnect(alice)
  await bob.rooms.delete(room.id, { purge: true })
  await bob.devices.delete(stolen.deviceId)
  await isGone(bob, room)
  await bob.close()
  await net.connect(alice)
  await net.settle()
  t.not(memberOf({ room }, bob).holder, holder)
})

test('a new device gives an unlisted room new keys, and never has it in the clear', async (t) => {
  const { net, alice, bob } = await story(t)
  await bob.cero.rooms.delete(bob.room.id)
  const phone = { cero: await net.peer() }
  await phone.cero.pair((await bob.cero.invites.create()).invite)
  await net.settle()
  t.absent(await holds(phone.cero, alice.room))

  const { holder } = memberOf(alice, bob)
  await split(net, [phone], [bob])
  await phone.cero.devices.delete(bob.cero.deviceId)
  await watchVisit(t, net, phone, alice)
  await isGone(phone.cero, alice.room)
  t.not(memberOf(alice, bob).holder, holder)
  t.absent(isInTheClear(phone.cero))
})

test('a visitor whom the room has banned leaves the debt standing', async (t) => {
  const { net, bob } = await story(t)
  await bob.cero.seed.clear()
  const phone = await link(net, bob)
  await net.settle()
  await split(net, [phone])
  await phone.room.leave()
  await purge(phone)
  await bob.cero.devices.delete(phone.cero.deviceId)
  await net.settle()

  const visit = await visitOf(phone)
  await split(net, [bob])
  await eventually(() => visit.access.removed, 'the ban')
  await net.settle()
  const [{ settled }] = await readMemberships(phone.cero.identity.space)
  t.ok(isLeaving(settled))
})

test('a recovery shuts a removed device out of a room that is off the list', async (t) => {
  const { net, alice, bob } = await story(t)
  const phrase = bob.cero.seed.get()
  const [phone, tablet] = [await link(net, bob), await link(net, bob)]
  await net.settle()
  await bob.cero.devices.delete(tablet.cero.deviceId)
  await net.settle()
  await split(net, [phone])
  await purge(phone)
  await phone.cero.devices.delete(bob.cero.deviceId)
  // As if the phone had found the room in order, and Bob had taken his seat again afterwards.
  const { space } = phone.cero.identity
  await editMembership(space, { id: alice.room.id, settled: space.access.roster.basis })
  await isGone(phone.cero, alice.room)
  await split(net, [bob], [tablet])
  await net.settle()
  t.is(memberOf(alice, bob).keyedBy, bob.cero.deviceId)

  const laptop = await net.peer()
  await net.split([laptop, phone.cero], [alice.cero], [bob.cero], [tablet.cero])
  await laptop.recover(phrase)
  // And as if it found so once more, before the laptop had reached the room.
  await net.settle()
  const settled = space.access.roster.basis
  await editMembership(space, { id: alice.room.id, settled })
  const { space: home } = laptop.identity
  await until(async () => (await readMemberships(home))[0].settled === settled, 'that to arrive')
  await split(net, [bob], [tablet])
  await until(() => memberOf(alice, bob).keyedBy === laptop.deviceId, 'its visit')
  await isGone(laptop, alice.room)
  await alice.room.settings.set('after', 'a riddle')
  await net.settle()
  t.absent(await canOpen(bob.room.space, alice.room.space, 'a riddle'))
})

test('an invite undoes a purge, also in the middle of a visit', async (t) => {
  const { net, alice, bob } = await story(t)
  await split(net, [bob])
  await bob.room.leave()
  await purge(bob)
  bob.cero = await net.restart(bob.cero)
  await visitOf(bob)

  const joining = invite(net, alice, {}, bob)
  await net.heal()
  const back = await joining
  t.is(await reads(back, 'topic'), SECRET)
  await back.room.settings.set('back', true)
  t.ok(await reads(alice, 'back'))
  await net.settle()
  t.ok(memberOf(alice, bob), 'the old leave does not end the new membership')
})

test('an invite on another device undoes a purge', async (t) => {
  const { net, alice, bob } = await story(t)
  const phone = await link(net, bob)
  await bob.room.leave()
  await purge(bob)
  await isGone(bob.cero, alice.room)
  await until(async () => (await phone.cero.rooms.count()) === 0, 'the list')

  await invite(net, alice, {}, phone)
  await eventually(() => bob.cero.rooms.get(alice.room.id), 'the room to be listed')
  const room = await bob.cero.rooms.open(alice.room.id)
  t.is(await reads({ room }, 'topic'), SECRET)
  await room.settings.set('back', true)
  t.ok(await reads(alice, 'back'))
})

test('a leave that arrives after a later join of another device leaves the room on the list', async (t) => {
  const { net, alice, bob } = await story(t)
  const phone = await link(net, bob)
  await net.split([alice.cero, phone.cero], [bob.cero])
  await phone.room.leave()
  const rowOf = async ({ cero }) => (await readMemberships(cero.identity.space))[0]
  await until(async () => (await rowOf(phone)).settled === LEFT, 'the leave to be delivered')

  // This device is the identity's indexer, so its join is ordered before the leave.
  await net.split([alice.cero, bob.cero], [phone.cero])
  await until(() => bob.room.space.access.removed, 'the laptop to hear of it')
  await bob.cero.rooms.pair((await alice.room.invites.create()).invite)
  const { settled } = await rowOf(bob)
  await bob.cero.identity.space.drain()
  await net.heal()
  await net.settle()
  for (const one of [bob, phone]) {
    const row = await rowOf(one)
    t.alike([row.listed, row.settled], [true, settled])
  }
})

test('a room that was left hears of removed devices, once a join has been admitted and given up', async (t) => {
  const { net, alice, bob } = await story(t)
  const phone = await link(net, bob)
  await bob.room.leave()
  await net.settle()
  const { space } = bob.cero.identity
  await until(async () => (await readMemberships(space))[0].settled === LEFT, 'the leave')

  const controller = new AbortController()
  const onProgress = ({ stage }) => stage === 'syncing' && controller.abort()
  const { invite: code } = await alice.room.invites.create()
  await t.exception(bob.cero.rooms.pair(code, { signal: controller.signal, onProgress }))
  const { holder } = memberOf(alice, bob)
  t.is(await bob.cero.rooms.count(), 0)
  await bob.cero.devices.delete(phone.cero.deviceId)
  t.ok(await until(() => memberOf(alice, bob).holder !== holder, 'new keys'))
})

test('a purge is not undone by rows that are behind a merge which takes back the removal of its device', async (t) => {
  const { net, bob } = await story(t)
  const [desktop, phone, tablet] = [
    await link(net, bob),
    await link(net, bob),
    await link(net, bob)
  ]
  await net.settle()
  await bob.cero.seed.clear()
  await net.split([bob.cero, desktop.cero], [phone.cero], [tablet.cero])
  await purge(phone)
  await bob.cero.devices.delete(phone.cero.deviceId)
  const { ledger } = bob.cero.identity.space.access
  await until(() => ledger.confirmed === ledger.entries.length, 'the removal to come first')
  await desktop.cero.close()
  await tablet.cero.devices.delete(bob.cero.deviceId)
  await net.split([bob.cero, phone.cero], [tablet.cero])
  const { space } = phone.cero.identity
  const isListed = async () => (await readMemberships(space))[0].listed
  await until(async () => space.access.removed && (await isListed()), 'its edit to be undone')
  await net.settle()

  // The rows wait, while the ledger goes on.
  await space.projection.turn(async () => {
    await net.split([phone.cero, tablet.cero], [bob.cero])
    await until(() => !space.access.removed, 'the removal to be taken back')
    t.ok(await isListed())
    t.is((await phone.cero.spaces()).length, 1, 'the room is not opened')
  })
})
