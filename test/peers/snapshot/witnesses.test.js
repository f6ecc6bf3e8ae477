// Whether a device follows a snapshot whose author it takes to be out.
import test from 'brittle'
import { OVERDUE } from '../../../dist/lib/space/volumes/closing/closer.js'
import { record } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import { Story } from '../../helpers/volumes.js'

OVERDUE.takeover = 50

for (const isWitnessed of [false, true]) {
  const outcome = isWitnessed ? 'is followed once a member has adopted it' : 'is refused'
  test(`a removed device's snapshot ${outcome}`, async (t) => {
    const story = await Story.start(t, 'room', { others: 1 })
    const [thief, bob] = [story.alice, ...story.others]
    const phone = await story.recover(thief.cero.seed.get())
    await thief.cero.seed.clear()
    await story.close()
    await story.settle()
    await story.disconnect(thief)
    if (isWitnessed) await story.disconnect(phone)
    // It never lets its own removal in.
    thief.log.volumes.take = async () => {}
    thief.cero.identity.space.log.setFetching = () => {}
    thief.cero.identity.space.log.writerCores.setFetching(false)
    await phone.cero.devices.delete(thief.cero.deviceId)
    await story.settle()
    // So the removal is in an archive, which the live volume does not show.
    if (!isWitnessed) await until(() => bob.voters.includes(phone.writer), 'the takeover')
    await thief.data.compact()
    await story.connect(thief)
    const isJudged = ({ log }) =>
      log.snapshot ||
      log.inbox.candidates.all.some((one) => one.closing.terms.snapshot && one.isBeaten)
    await until(() => isJudged(bob), 'a verdict')
    await thief.cero.close()
    await story.connect(phone)
    await story.write(bob)
    await story.agree(phone, bob)
    t.alike(
      [phone, bob].map(({ log }) => log.snapshot !== null),
      [isWitnessed, isWitnessed]
    )
    t.absent(bob.space.access.roster.seats.has(thief.writer))
  })
}

test('a device on Autobase follows a witness who was recovered after the snapshot', async (t) => {
  const story = await Story.start(t, 'identity', { others: 1 })
  const [laptop, phone] = [story.alice, ...story.others]
  await story.disconnect(phone)
  await laptop.data.compact()
  await laptop.data.devices.delete(phone.cero.deviceId)
  await phone.data.devices.delete(laptop.cero.deviceId)
  const tablet = await story.recover(laptop.cero.seed.get())
  await story.write(tablet)
  await story.connect(phone)
  await until(() => phone.log.snapshot, 'the snapshot')
  await story.agree(tablet)
})

test('a recovery settles a fight in which the loser has compacted', async (t) => {
  const story = await Story.start(t, 'identity', { others: 1 })
  const [laptop, phone] = [story.alice, ...story.others]
  const phrase = laptop.cero.seed.get()
  await laptop.cero.seed.clear()
  await story.disconnect(laptop)
  await phone.data.devices.delete(laptop.cero.deviceId)
  await story.write(phone)
  await laptop.data.compact()
  await laptop.data.devices.delete(phone.cero.deviceId)
  // So its order, in which the phone went first, is final there.
  const { promised } = story
  story.promised = []
  await story.close()
  story.promised = promised

  const tablet = await story.recover(phrase)
  await story.connect(laptop)
  await until(() => laptop.space.access.removed, 'the laptop to hear that it is out')
  await story.agree(phone, tablet)
  t.is(tablet.log.snapshot, null)
  const listed = (await tablet.data.devices.list()).map(({ id }) => id)
  t.alike(listed, [phone.cero.deviceId, tablet.cero.deviceId])
})

test('the phrase gives an author time to show that it is in again', async (t) => {
  const story = await Story.start(t, 'identity', { others: 1 })
  const [laptop, thief] = [story.alice, ...story.others]
  await story.disconnect(laptop)
  await thief.data.devices.delete(laptop.cero.deviceId)
  const tablet = await story.recover(laptop.cero.seed.get())
  await laptop.data.compact()
  await laptop.data.devices.delete(thief.cero.deviceId)
  await story.connect(laptop)
  await until(() => tablet.log.snapshot, 'the snapshot')
  await story.settle()
  const listed = (await tablet.data.devices.list()).map(({ id }) => id)
  t.alike(listed, [laptop.cero.deviceId, tablet.cero.deviceId])
})

test('its author counts once it has a seat again, though that follows an archived entry', async (t) => {
  const story = await Story.start(t, 'room')
  const laptop = story.alice
  const phrase = laptop.cero.seed.get()
  const phone = await story.recover(phrase)
  await laptop.cero.seed.clear()
  await story.settle()
  await story.disconnect(phone)
  const tablet = await story.recover(phrase)
  await story.settle()
  await story.write(laptop)
  await story.settle()
  await tablet.data.compact()
  await story.settle()
  await laptop.cero.close()
  // The phone has not heard of the tablet, so its change of keys unseats that too.
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await story.takeOver(phone)
  await story.connect(phone)
  await story.settle()
  await story.write(tablet)
  await story.agree(phone, tablet)
  t.ok(phone.log.snapshot)
})

test('those who followed it and are out too are told of their writes, before it and after', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const bob = await story.join({ role: 'owner' })
  const tablet = await story.recover(bob.cero.seed.get())
  await story.write(alice)
  await story.close()
  await story.settle()
  await story.disconnect(alice)
  await alice.data.members.delete(bob.cero.id)
  const write = async (device, id) => {
    const written = await device.data.dispatch('note', { id })
    await story.settle()
    return written.id
  }
  const ids = [await write(tablet, 'before')]
  await bob.data.compact()
  await story.settle()
  ids.push(await write(tablet, 'after'), await write(bob, 'his own'))

  const rejected = [tablet, bob].map(({ data }) => record(data, 'rejected'))
  await story.connect(alice)
  await until(() => rejected.flat().length >= ids.length, 'the reports')
  await story.agree(alice)
  t.alike(
    rejected
      .flat()
      .map(({ id }) => id)
      .toSorted(),
    ids.toSorted()
  )
  t.is(alice.log.snapshot, null)
})

test('a device that is out withdraws nothing under a snapshot that the members have kept', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  const phone = await story.recover(laptop.cero.seed.get())
  await story.close()
  await story.settle()
  await story.disconnect(phone)
  await laptop.data.compact()
  await story.settle()
  await laptop.cero.close()
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await story.connect(phone)
  await story.agree(phone, bob)
  await story.write(bob, 2)
  await story.agree(phone, bob)
  await bob.data.leave()
  await story.disconnect(bob)
  t.alike([bob.log.isSnapshotDisputed, bob.space.replication.isSnapshotRefused], [true, false])
  t.is((await bob.notes()).length, story.promised.length)
})
