// Bob takes himself to be the last member, and writes under a key that only he has.
import b4a from 'b4a'
import test from 'brittle'
import { record } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import { gather, invite, link, split } from '../../helpers/people.js'
import { Wires } from '../../helpers/wires.js'

/** Alice's phone leaves the room, where Bob hears of it. Her laptop, apart, has removed that phone. */
async function scene(t) {
  t.timeout(120_000)
  const wires = await Wires.create()
  t.teardown(() => wires.destroy())
  const [laptop, phone, bob] = await Promise.all([1, 2, 3].map(() => wires.peer()))
  await wires.heal()
  const room = await laptop.rooms.create()
  await phone.pair((await laptop.invites.create()).invite)
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await wires.settle()
  await wires.split([laptop], [phone, bob])
  await laptop.devices.delete(phone.deviceId)
  await (await phone.rooms.open(room.id)).leave()
  await until(async () => (await bobs.members.count()) === 1, 'Bob to be alone')
  await bobs.settings.set('note', 1)
  await wires.settle()
  return { wires, laptop, bob, room, bobs }
}

test('what a removed member wrote under a key of their own is readable, or rejected', async (t) => {
  const { wires, bob, room, bobs } = await scene(t)
  const rejected = record(bobs, 'rejected')
  await room.members.delete(bob.id)
  await wires.heal()
  await until(() => bobs.space.access.removed, 'Bob to hear of it')
  await wires.confirm()
  t.is((await room.settings.get('note')) === 1, rejected.length === 0)
  t.is(room.space.access.epochKeys.size, room.space.access.facts.epochs.size, 'Alice has every key')
})

test('a member who has left hands over a key whose other holders are lost', async (t) => {
  t.timeout(120_000)
  const [net, alice, bob, dave] = await gather(t, 'member', 'member')
  const phone = await link(net, bob)
  await net.settle()
  await split(net, [phone, dave])
  await alice.room.rotate()
  await net.settle()
  await net.lose(alice.cero)
  await bob.room.settings.set('note', 1)
  await bob.room.space.drain()
  await bob.room.leave()
  const carol = await invite(net, dave, { role: 'member' })
  await net.settle()
  await net.lose(dave.cero)
  await net.heal()
  await net.settle()
  t.absent(carol.room.space.access.removed)
  t.is(await carol.room.settings.get('note'), 1)
})

test('so does a member who was removed, to the one whom they had removed', async (t) => {
  t.timeout(120_000)
  const [net, alice, carol, ...pair] = await gather(t, 'reader', 'member', 'member')
  // Autobase orders concurrent nodes by their writers' keys, and Bob's write has to come first.
  const [bob, dave] = pair.toSorted((a, b) =>
    b4a.compare(a.room.space.log.writer, b.room.space.log.writer)
  )
  await alice.room.members.set(dave.id, { role: 'admin' })
  await net.confirm()
  await net.lose(alice.cero)
  await split(net, [bob])
  await bob.room.members.delete(carol.id)
  await bob.room.settings.set('note', 1)
  await dave.room.members.delete(bob.id)
  await net.settle()
  await net.lose(dave.cero)
  const rejected = record(bob.room, 'rejected')
  await net.heal()
  await net.settle()
  t.alike([bob.room.space.access.removed, carol.room.space.access.removed], [true, false])
  t.alike([await carol.room.settings.get('note'), rejected], [1, []])
})

test('a device whose identity has refused its snapshot hands over the key that it made since', async (t) => {
  const [net, laptop] = await gather(t)
  const phrase = laptop.cero.seed.get()
  await laptop.cero.seed.clear()
  const phone = await link(net, laptop)
  await net.confirm()
  await split(net, [phone])
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await laptop.cero.identity.compact()
  await laptop.cero.devices.delete(phone.cero.deviceId)
  await laptop.room.settings.set('note', 1)
  // As the only voter, it puts its write before its removal.
  await net.confirm()
  const tablet = await link(net, phone, phrase)
  await net.heal()
  await net.settle()
  t.ok(laptop.room.space.access.removed)
  t.is(await tablet.room.settings.get('note'), 1)
})

test('a snapshot by someone who could not open a void write still tells its author', async (t) => {
  const { wires, laptop, bob, room, bobs } = await scene(t)
  await room.members.delete(bob.id)
  await wires.settle()
  // Alice gets Bob's writes, while he takes in nothing.
  const { log } = bobs.space
  const setFetching = log.setFetching.bind(log)
  setFetching(false)
  log.setFetching = () => {}
  await wires.split([laptop, bob])
  await until(
    async () => (await room.space.log.lengthTaken(log.writer)) === log.written,
    "Bob's writes"
  )
  await wires.split([laptop], [bob])
  await room.compact()

  t.is(await room.settings.get('note'), undefined)
  const rejected = record(bobs, 'rejected')
  log.setFetching = setFetching
  await wires.heal()
  const { data, error } = await until(() => rejected[0], 'the rejection')
  t.alike([data.key, error.code], ['note', 'PERMISSION_DENIED'])
})
