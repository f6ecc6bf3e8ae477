// The voters are lost or away, and another device closes volumes in their place.
import test from 'brittle'
import { OVERDUE } from '../../../dist/lib/space/volumes/closing/closer.js'
import { tmp, until } from '../../helpers/index.js'
import { copyOver } from '../../helpers/storage.js'
import { KINDS, Story } from '../../helpers/volumes.js'

OVERDUE.takeover = 50

const takeoversOf = ({ log }) => log.volumes.closed.closings().filter(({ terms }) => terms.takeover)

for (const kind of KINDS) {
  test(`${kind}: after a recovery the new device closes volumes, and the lost laptop comes back`, async (t) => {
    const story = await Story.start(t, kind, { mirror: true })
    const { alice: laptop } = story
    const phrase = laptop.cero.seed.get()
    await story.close()
    await story.settle()
    await story.disconnect(laptop)
    await story.write(laptop, 3)

    const phone = await story.recover(phrase)
    await story.takeOver(phone)
    await story.close(2, phone)
    t.alike([phone.voters, phone.isFinal], [[phone.writer], false])
    await story.restart(phone)
    await story.close(1, phone)
    await story.settle()

    // With the phone gone too, it has only the mirror to go by.
    await story.disconnect(phone)
    await story.connect(laptop)
    await until(() => laptop.closed >= phone.closed && laptop.isFinal, 'its vote')
    await story.connect(phone)
    await story.agree(laptop, phone)
    t.ok(phone.isFinal, 'its vote makes all that followed final')
    t.is(takeoversOf(phone).length, 1)
  })

  test(`${kind}: a directory that is moved by copying takes over from its old writer at once`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    const { writer } = alice
    await story.close()
    await alice.cero.close()
    const dir = await tmp(t)
    copyOver(alice.cero.dir, dir)
    await story.restart(alice, { dir })
    await story.write(alice)
    await story.agree(alice, bob)
    t.alike([takeoversOf(bob).length, bob.voters.includes(writer)], [1, false])
    await story.close()
    await story.agree(alice, bob)
  })

  test(`${kind}: a backup that is restored catches up on later volumes, and takes over`, async (t) => {
    const story = await Story.start(t, kind, { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    const { writer } = alice
    const backup = await tmp(t)
    await story.close()
    await alice.cero.close()
    copyOver(alice.cero.dir, backup)
    await story.restart(alice)
    await story.close(2)
    await story.settle()
    await alice.cero.close()
    copyOver(backup, alice.cero.dir)
    await story.restart(alice)
    await story.write(alice)
    await story.agree(alice, bob)
    t.alike([takeoversOf(bob).length, bob.voters.includes(writer)], [1, false])
    await story.close()
    await story.agree(alice, bob)
  })
}

test('the lost laptop has closed volumes of its own when it comes back', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  const phone = await story.recover(laptop.cero.seed.get())
  await story.close()
  await story.settle()
  await story.disconnect(laptop)
  await story.takeOver(phone)
  await story.write(bob, 2)
  await story.close(2, phone)
  await story.close(2, laptop)
  await story.restart(bob)
  await story.connect(laptop)
  await story.agree(laptop, phone, bob)
  t.alike([takeoversOf(bob), bob.isFinal], [[], true], 'its closings were final')
  await story.restart(phone)
  await story.agree(laptop, phone, bob, await story.join({ host: bob }))
})

test('a voter who stops between storing her vote and adding it adds it at her next start', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const bob = await story.join({ role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(alice)
  await story.takeOver(bob)
  let isStored = false
  alice.log.volumes.addVotes = async () => {
    isStored = true
    await alice.space.until(() => false, alice.space.life)
  }
  await story.connect(alice)
  await until(() => isStored, 'her vote')
  await story.restart(alice)
  await story.agree(alice, bob)
  t.ok(bob.isFinal)
})

test('the founder is lost while the room is still in volume 0', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  const phone = await story.recover(alice.cero.seed.get())
  await story.settle()
  await alice.cero.close()
  await story.takeOver(phone)
  await story.close(1, phone)
  await story.agree(phone, bob, await story.join({ host: bob }))
  t.is(takeoversOf(bob)[0].terms.volume, 0)
})

test('a takeover of volume 0 gives way to later voters, and the earlier one does not sign it', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const dave = await story.join({ role: 'admin' })
  await story.settle()
  await story.disconnect(dave)
  const bob = await story.join({ role: 'owner' })
  const carol = await story.join({ role: 'owner' })
  await story.write(alice)
  await story.settle()
  await story.disconnect(alice)
  await story.close(1, bob)
  await story.disconnect(bob, carol)
  await story.takeOver(dave)
  await story.connect(alice, dave)
  await story.settle()
  t.alike([alice.closed > 0, alice.isFinal], [true, false])
  await story.connect(bob, carol)
  await story.agree(alice, bob, carol, dave)
  t.ok(dave.isFinal)
})

test('a voter of volume 0 who was away when it became one signs a takeover', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  await story.disconnect(carol)
  for (const { cero } of [bob, carol]) await alice.data.members.set(cero.id, { role: 'admin' })
  await story.settle()
  await alice.cero.close()
  await story.takeOver(bob)
  await story.connect(carol)
  await story.agree(bob, carol)
  t.alike([bob.isFinal, carol.isFinal], [true, true])
})

test('a voter who has seen later voters, and written nothing since, signs a takeover', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const phone = await story.recover(alice.cero.seed.get())
  await story.settle()
  await story.disconnect(phone)
  // As in the second before it confirms what has come.
  await alice.stopConfirming()
  const tablet = await story.recover(alice.cero.seed.get())
  await story.settle()
  await tablet.log.closer.hold(() => tablet.log.closer.takeOver())
  await story.connect(phone)
  await story.agree(alice, phone, tablet)
  t.alike([takeoversOf(phone).length, phone.isFinal], [1, true])
})

test('a device that has just become a voter of volume 0 compacts once that is confirmed', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const phone = await story.recover(alice.cero.seed.get())
  await story.settle()
  await story.disconnect(phone)
  const resume = await alice.stopConfirming()
  const tablet = await story.recover(alice.cero.seed.get())
  await story.settle()

  // Her confirmation is made while the tablet's takeover would be on its way.
  const { inbox } = alice.log
  inbox.offer = () => {}
  const { written } = tablet.log
  const compacted = tablet.data.compact()
  await until(() => tablet.log.written > written, 'it to start')
  await story.settle()
  await resume()
  delete inbox.offer
  await compacted
  await story.connect(phone)
  await story.agree(alice, phone, tablet)
  t.ok(phone.isFinal && phone.log.snapshot)
})

for (const isUndone of [false, true]) {
  test(`but not if she has backed them${isUndone ? ', and gone back on that' : ''}, with no majority in her archive`, async (t) => {
    const story = await Story.start(t, 'room', { others: 4 })
    const [alice, bob, carol, dave, erin] = [story.alice, ...story.others]
    const promote = ({ cero }, role) => alice.data.members.set(cero.id, { role })
    for (const admin of [bob, carol]) await promote(admin, 'admin')
    await story.settle()
    await story.disconnect(carol)
    // Nobody else writes, so only Alice is known to back the new voters.
    for (const device of [bob, dave, erin]) await device.stopConfirming()
    await story.settle()
    await promote(dave, 'owner')
    await story.settle()
    await story.disconnect(alice)
    if (isUndone) await promote(dave, 'member')
    await story.takeOver(alice)
    t.ok(alice.log.ballots.mayHaveRivals)
  })
}

for (const count of [2, 3]) {
  test(`${count} admins take over while they are apart`, async (t) => {
    const story = await Story.start(t, 'room')
    const { alice } = story
    await story.close()
    const admins = []
    while (admins.length < count) admins.push(await story.join({ role: 'admin' }))
    await story.settle()
    await story.disconnect(alice, ...admins)
    for (const admin of admins) {
      await story.takeOver(admin)
      await story.close(1, admin)
    }
    // The last two meet first, so one of them changes chains twice.
    for (const admin of admins.toReversed()) {
      await story.connect(admin)
      await story.settle()
    }
    await story.agree(...admins)
    t.alike(takeoversOf(admins.at(-1))[0].terms.author, takeoversOf(admins[0])[0].terms.author)
    await story.connect(alice)
    await story.agree(alice, ...admins)
  })
}

test('two of three voters take over while they are apart, and the order is final once they meet', async (t) => {
  const story = await Story.start(t, 'room')
  const { alice } = story
  const [bob, carol] = [await story.join({ role: 'admin' }), await story.join({ role: 'admin' })]
  await story.close()
  await story.settle()
  t.is(bob.voters.length, 3)
  await alice.cero.close()
  await story.disconnect(bob, carol)
  for (const admin of [bob, carol]) await story.takeOver(admin)
  await story.settle()
  await story.connect(bob, carol)
  await story.agree(bob, carol)
  t.alike([bob.isFinal, carol.isFinal], [true, true])
})

test('writes that reached only a mirror, under a takeover that loses, are found there', async (t) => {
  const story = await Story.start(t, 'room', { mirror: true })
  const { alice } = story
  const bob = await story.join({ role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(alice)
  await story.takeOver(bob)
  await story.close(4, bob)
  await story.write(bob, 2)
  await bob.data.sync.flushed()
  await bob.cero.close()
  await story.close(1, alice)
  await story.connect(alice)
  await until(async () => (await alice.notes()).length === story.promised.length, "Bob's writes")
  await story.agree(alice)
  t.alike(takeoversOf(alice), [])
})

for (const volume of [0, 1]) {
  test(`a thief takes over volume ${volume}, and the phrase answers`, async (t) => {
    const story = await Story.start(t, 'room', { others: 1 })
    const [laptop, bob] = [story.alice, ...story.others]
    const phrase = laptop.cero.seed.get()
    const thief = await story.recover(phrase)
    await thief.cero.seed.clear()
    await story.close(volume)
    await story.settle()
    await story.disconnect(thief, bob)
    const phone = await story.recover(phrase)
    await story.settle()
    await laptop.cero.close()
    await story.disconnect(phone)
    await phone.cero.devices.delete(thief.cero.deviceId)
    const before = story.promised.length

    // Bob has not heard of the removal, and follows the thief.
    await story.connect(thief, bob)
    await story.takeOver(thief)
    await story.settle()
    t.alike(bob.voters, [thief.writer])
    const stolen = story.promised.splice(before)
    const rejected = []
    thief.data.on('rejected', ({ data }) => rejected.push(data.id))
    await bob.data.settings.set('by Bob', true)

    await story.connect(phone)
    await story.settle()
    t.absent(bob.voters.includes(thief.writer), 'its closing is struck')
    t.alike(await bob.notes(), await phone.notes())
    t.alike(bob.log.volumes.lastId, phone.log.volumes.lastId)
    t.ok(await phone.data.settings.get('by Bob'))
    const kept = (await bob.notes()).map(({ id }) => id)
    await until(
      () => stolen.every((id) => kept.includes(id) || rejected.includes(id)),
      'the reports'
    )
    t.ok(thief.space.access.removed)
  })
}

test('members agree on a volume 0 whose takeover is struck, with nobody there to close it again', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  const mallory = await story.join({ role: 'admin' })
  await story.settle()
  await story.disconnect(mallory, bob)
  await alice.data.members.delete(mallory.cero.id)
  await story.settle()
  await alice.cero.close()
  await story.disconnect(carol)
  await story.connect(mallory, bob)
  await story.takeOver(mallory)
  await story.write(bob)
  await story.settle()
  await mallory.cero.close()
  await story.connect(carol)
  await until(() => bob.closed === 0, 'the takeover to be struck')
  await story.settle()
  const dave = await story.join({ host: carol })
  await story.settle()
  for (const other of [carol, dave]) t.alike(await other.notes(), await bob.notes())
  t.is((await dave.notes()).at(-1).id, story.promised.at(-1))
})

test('a member on Autobase judges a takeover by the same order of entries as its author', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  const dave = await story.join({ role: 'admin' })
  const phone = await story.recover(alice.cero.seed.get())
  await story.settle()
  await story.disconnect(dave, phone)
  await story.takeOver(dave)
  // Autobase may put the phone's entry last. By how much its author had seen, it comes earlier.
  await phone.data.members.set(dave.cero.id, { role: 'member' })
  await alice.data.invites.create()
  await alice.data.members.set(dave.cero.id, { role: 'owner' })
  await story.settle()
  await story.connect(phone)
  await story.settle()
  for (const { cero } of [alice, phone]) await cero.close()

  await story.connect(dave)
  await story.agree(bob, dave)
  t.is(takeoversOf(bob).length, 1)
})

/** She is removed while apart, takes over and writes. Alice is gone when she is back, and so are `away`. */
async function removedAdminReturns(story, ...away) {
  const { alice } = story
  const mallory = await story.join({ role: 'admin' })
  await story.settle()
  await story.disconnect(mallory)
  await alice.data.members.delete(mallory.cero.id)
  await story.settle()
  await alice.cero.close()
  await story.disconnect(...away)
  await story.takeOver(mallory)
  await story.write(mallory, 2)
  await story.connect(mallory)
  return mallory
}

test('a member on Autobase takes the last writes of a removed admin whose takeover is struck', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [bob] = story.others
  const mallory = await removedAdminReturns(story)
  await until(() => mallory.space.access.removed, 'her to hear of it')
  await story.settle()
  t.is(await bob.log.lengthTaken(mallory.log.writer), mallory.log.written)
})

test('so does one who never saw that takeover, and meets her after a restart', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [bob, carol] = story.others
  const mallory = await removedAdminReturns(story, carol)
  await until(() => mallory.space.access.removed && mallory.closed === 0, 'her to hear of it')
  await bob.cero.close()
  await story.restart(mallory)
  await story.connect(carol)
  const hasAll = async () =>
    (await carol.log.lengthTaken(mallory.log.writer)) === mallory.log.written
  t.ok(await until(hasAll, 'her last writes'))
})

test('a founder who has left signs the volume that her heir has taken over', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  await story.close()
  await story.write(alice, 2)
  await story.settle()
  // Her build closes nothing until she says so, and stays in touch.
  let release
  const held = alice.log.closer.hold(() => new Promise((resolve) => (release = resolve)))
  alice.log.inbox.offer = () => {}
  alice.space.replication.demand()
  await alice.data.leave()
  await until(() => takeoversOf(bob).length === 1, 'the heir to take over')
  await story.close(2, bob)

  delete alice.log.inbox.offer
  await story.disconnect(alice)
  release()
  await held
  await until(() => alice.closed === 2, 'her closing')
  const { lastId } = alice.log.volumes
  await story.connect(alice)
  await until(() => bob.log.volumes.closed.has(1, lastId), 'it to displace his')
  await story.close(1, bob)
  await story.agree(bob, await story.join({ host: bob }))
  t.is(await bob.data.members.get(alice.cero.id), null)
})
