// Bob's phone removes his tablet. His laptop, which has not heard of that, asks to be let in again.
import test from 'brittle'
import { refuses } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import { Wires } from '../../helpers/wires.js'

async function scene(t) {
  t.timeout(120_000)
  const wires = await Wires.create()
  t.teardown(() => wires.destroy())
  const [alice, carol, laptop, phone, tablet] = await Promise.all(
    [1, 2, 3, 4, 5].map(() => wires.peer())
  )
  const room = await alice.rooms.create()
  const invite = async (from, role) => (await from.invites.create({ role })).invite
  const carols = await carol.rooms.pair(await invite(room, 'admin'))
  await laptop.rooms.pair(await invite(room, 'member'))
  for (const device of [phone, tablet]) await device.pair(await invite(laptop))
  await wires.heal()
  await wires.settle()
  const oldKey = room.space.access.roster.members.get(laptop.id).holder

  await wires.split([alice, phone], [carol, laptop], [tablet])
  await phone.devices.delete(tablet.deviceId)
  await wires.settle()
  await carols.members.delete(laptop.id)
  await wires.settle()
  return { wires, alice, carol, laptop, phone, tablet, room, carols, oldKey, invite }
}

test('a host who knows that the keys were replaced refuses them', async (t) => {
  const { wires, alice, carol, laptop, room, invite } = await scene(t)
  await room.members.delete(laptop.id)
  await wires.split([alice, carol, laptop])
  await refuses(t, laptop.rooms.pair(await invite(room, 'member')), 'PERMISSION_DENIED')
})

test('so does one for whom the removal has voided that change', async (t) => {
  const { wires, alice, carol, laptop, room, carols, invite } = await scene(t)
  await wires.split([alice, carol, laptop])
  await wires.settle()
  t.absent(room.space.access.roster.members.has(laptop.id))
  await refuses(t, laptop.rooms.pair(await invite(carols, 'member')), 'PERMISSION_DENIED')
})

test('keys that a merge lets in again get no new epoch, and the member catches up later', async (t) => {
  const { wires, alice, carol, laptop, phone, room, carols, oldKey, invite } = await scene(t)
  const laptops = await laptop.rooms.pair(await invite(carols, 'member'))
  await wires.split([alice, carol], [laptop], [phone])
  await wires.settle()
  await room.settings.set('secret', 1)
  await room.space.drain()
  // A change of keys that the merge puts between the removal and the return has no effect.
  const { roster } = room.space.access
  t.is(roster.epoch.holders.has(oldKey), !roster.banned.has(laptop.id))

  await wires.heal()
  await until(async () => (await laptops.settings.get('secret')) === 1, 'the laptop to read it')
  await laptops.settings.set('reply', 2)
  t.is(await until(() => room.settings.get('reply')), 2)
})
