// Removals, embargoes and standby across closings.
import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { barredMembers } from '../../../dist/lib/membership/epochs/embargo.js'
import { JoinHost } from '../../../dist/lib/space/joining/join-host.js'
import { coresOf } from '../../../dist/lib/space/log/space-cores.js'
import { record } from '../../helpers/app.js'
import { failure, until } from '../../helpers/index.js'
import { canOpen } from '../../helpers/people.js'
import { KINDS, Story } from '../../helpers/volumes.js'

const isOut = ({ space }) => space.access.removed

function remove({ kind }, remover, { cero }) {
  if (kind === 'room') return remover.data.members.delete(cero.id)
  return remover.data.devices.delete(cero.deviceId)
}

/** Has these indexers of volume 0 acknowledge until each has three in all, and all its batches confirmed. */
function confirm(...devices) {
  const isDone = ({ log }) =>
    log.first.base.linearizer.indexers.length === 3 && log.confirmed === log.length
  return until(async () => {
    for (const { log } of devices) await log.confirm()
    return devices.every(isDone)
  }, 'the indexers to confirm')
}

for (const volume of [0, 1]) {
  for (const kind of KINDS) {
    test(`${kind}: a removal that was made in volume ${volume} holds when it comes two closings late`, async (t) => {
      const story = await Story.start(t, kind, { others: 2 })
      const [alice, bob, carol] = [story.alice, ...story.others]
      if (kind === 'room') await alice.data.members.set(bob.cero.id, { role: 'admin' })
      await story.close(volume)
      await story.settle()
      await story.disconnect(bob)
      await remove(story, bob, carol)
      await bob.data.settings.set('secret', 'behind-the-removal')
      await story.write(carol, 2)
      const { id } = await carol.data.invites.create()
      await story.close(2)
      await story.settle()

      await story.connect(bob)
      await until(() => isOut(carol), 'Carol to hear')
      await story.close()
      await story.agree(alice, bob, await story.join())
      t.is(await alice.data.settings.get('secret'), 'behind-the-removal')
      t.is(await alice.data.invites.get(id), null, 'her invite is undone')
      t.absent(await canOpen(carol.space, alice.space, 'behind-the-removal'))
      t.ok(await canOpen(bob.space, alice.space, 'behind-the-removal'))
    })
  }

  test(`a late write to volume ${volume} by someone who was removed meanwhile is rejected`, async (t) => {
    const story = await Story.start(t, 'room', { others: 1 })
    const [alice, bob] = [story.alice, ...story.others]
    await story.close(volume)
    await story.settle()
    const rejected = record(bob.data, 'rejected')
    await story.disconnect(bob)
    const { id } = await bob.data.dispatch('note', { id: 'too late' })
    await bob.space.sender.drain()
    await remove(story, alice, bob)
    await story.close(2)
    await story.connect(bob)
    await until(() => rejected.length > 0, 'the rejection')
    await story.agree(alice)
    t.alike(
      rejected.map((one) => one.id),
      [id]
    )
    t.is(await bob.data.collection('notes').get('too late'), null)
  })
}

test('someone on standby hears when a closing undoes a write that Autobase had confirmed', async (t) => {
  const story = await Story.start(t, 'room', { others: 3 })
  const [alice, bob, carol, dave] = [story.alice, ...story.others]
  for (const { cero } of [bob, carol]) await alice.data.members.set(cero.id, { role: 'admin' })
  await story.write(alice)
  await story.settle()
  await confirm(alice, bob, carol)
  await story.settle()
  const rejected = record(bob.data, 'rejected')

  await story.disconnect(alice, dave)
  const { id } = await bob.data.dispatch('note', { id: 'confirmed' })
  await bob.space.sender.drain()
  await confirm(bob, carol)

  // Dave brings Bob the removal, and Alice takes over volume 0 without having seen the write.
  await story.disconnect(bob, carol)
  await story.connect(alice, dave)
  await remove(story, alice, bob)
  await story.settle()
  await story.disconnect(alice)
  await story.connect(bob)
  await until(() => !bob.log.isFetching, 'Bob to go on standby')
  await story.disconnect(bob, dave)
  await alice.log.closer.hold(() => alice.log.closer.takeOver())
  await story.connect(alice, carol)
  await until(() => carol.closed > 0, 'Carol to follow')
  t.alike(rejected, [])

  await story.connect(bob)
  await until(() => rejected.length > 0, 'the rejection')
  t.alike(
    rejected.map((one) => one.id),
    [id]
  )
  for (const { data } of [alice, bob]) t.is(await data.collection('notes').get('confirmed'), null)
})

/** Bob's removal of Carol is void, since Alice has demoted him. They merge while she, the voter, is away. */
async function underEmbargo(t) {
  const story = await Story.start(t, 'room', { others: 3 })
  const [alice, bob, carol, dave] = [story.alice, ...story.others]
  await alice.data.members.set(bob.cero.id, { role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(bob)
  await remove(story, bob, carol)
  await bob.data.settings.set('secret', 'behind-the-removal')
  await alice.data.members.set(bob.cero.id, { role: 'member' })
  await alice.data.members.set(dave.cero.id, { role: 'owner' })
  await story.settle()

  await story.disconnect(alice)
  await story.connect(bob)
  await story.settle()
  t.alike([isOut(carol), barredMembers(carol.log.ledger)], [false, [carol.cero.id]])
  t.absent(await canOpen(carol.space, bob.space, 'behind-the-removal'))
  return { story, alice, bob, carol, dave }
}

test('with the voter lost, an embargo names its member, and ends when she is invited again', async (t) => {
  const { story, alice, bob, carol, dave } = await underEmbargo(t)
  await alice.cero.close()
  const error = await failure(dave.data.compact({ force: true }))
  t.alike(error.details, { reason: 'embargo', memberIds: [carol.cero.id] })

  await remove(story, dave, carol)
  await until(() => isOut(carol), 'Carol to hear')
  carol.data = await carol.cero.rooms.pair((await dave.data.invites.create()).invite)
  t.is(await until(() => carol.data.settings.get('secret')), 'behind-the-removal')
  await dave.data.compact({ force: true })
  await story.agree(bob, carol, dave)
})

test('a member under an embargo lets others answer a join, and answers it if nobody does', async (t) => {
  const { story, bob, carol, dave } = await underEmbargo(t)
  const { invite } = await dave.data.invites.create({ uses: 2 })
  await story.settle()
  await story.disconnect(bob)
  const [erin, frank] = [await story.device(), await story.device()]
  // Dave admits nobody until Carol has been asked too.
  const { answer } = JoinHost.prototype
  let hasPassed = false
  t.teardown(() => (JoinHost.prototype.answer = answer))
  JoinHost.prototype.answer = async function (bytes) {
    const reply = await answer.call(this, bytes)
    hasPassed ||= reply === null
    return reply
  }
  const held = dave.space.appender.turn(() => until(() => hasPassed, 'Carol to pass'))
  erin.data = await erin.cero.rooms.pair(invite)
  await held
  t.is(await until(() => erin.data.settings.get('secret')), 'behind-the-removal')

  await story.settle()
  await story.disconnect(dave, erin)
  await frank.cero.rooms.pair(invite)
  t.alike(barredMembers(carol.log.ledger).toSorted(), [carol.cero.id, frank.cero.id].toSorted())
})

test('an invite that crosses a removal gives what was written behind it after a closing', async (t) => {
  const story = await Story.start(t, 'room', { others: 3 })
  const [alice, bob, carol, dave] = [story.alice, ...story.others]
  await alice.data.members.set(bob.cero.id, { role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(alice, bob)
  await remove(story, bob, carol)
  await bob.data.settings.set('secret', 'behind-the-removal')
  await carol.data.leave()
  await until(() => !dave.log.ledger.roster.members.has(carol.cero.id), 'Dave to hear')
  carol.data = await carol.cero.rooms.pair((await dave.data.invites.create()).invite)

  await story.connect(bob)
  await story.settle()
  await bob.data.settings.set('later', 'open')
  t.is(await until(() => carol.data.settings.get('later')), 'open')
  t.absent(await canOpen(carol.space, bob.space, 'behind-the-removal'))

  await story.connect(alice)
  t.is(await until(() => carol.data.settings.get('secret')), 'behind-the-removal')
  await story.agree(alice, bob, carol, dave)
})

test('an embargo ends by a closing, though the volume is far from full', async (t) => {
  const { story, alice, bob, carol } = await underEmbargo(t)
  const { closed } = carol
  await story.connect(alice)
  t.is(await until(() => carol.data.settings.get('secret')), 'behind-the-removal')
  t.ok(carol.closed > closed)
  await story.agree(alice, bob, carol)
})

test('so does one in a young room, since a closing may not keep the order that Autobase has confirmed', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, carol] = [story.alice, ...story.others]
  const bob = await story.join({ role: 'admin' })
  await story.settle()
  await story.disconnect(alice)
  await alice.data.members.set(bob.cero.id, { role: 'member' })
  await alice.space.appender.turn(() => alice.log.confirm())
  await remove(story, bob, carol)
  await bob.data.settings.set('secret', 1)
  await story.settle()
  await story.connect(alice)
  await until(() => carol.data.settings.get('secret'), 'the end of the embargo')
  t.ok(alice.closed > 0 && alice.isFinal)
})

for (const mirror of [false, true]) {
  const where = mirror ? ', with a mirror too' : ''
  test(`a removed member on standby fetches no archive, and is recalled${where}`, async (t) => {
    const story = await Story.start(t, 'room', { others: 1, mirror })
    const [alice, bob] = [story.alice, ...story.others]
    const phone = await story.device()
    await phone.cero.pair((await bob.cero.invites.create()).invite)
    await story.open(phone)
    await story.write(bob)
    await story.close()
    await remove(story, alice, bob)
    await until(() => isOut(bob) && isOut(phone), 'both to hear')
    await story.settle()
    const [closed, since] = [bob.closed, alice.closed]
    await story.close(3)
    await story.settle()

    const noted = (await coresOf(bob.space.options.db)).get(toId(bob.data.discoveryKey))
    const held = new Set(noted.map((key) => toId(key)))
    const isHeld = ({ terms }) => held.has(toId(alice.log.archives.keyOf(terms.archive)))
    t.ok(alice.log.volumes.closed.closings(0, closed).every(isHeld))
    t.alike(alice.log.volumes.closed.closings(since).filter(isHeld), [])
    t.alike([bob.closed, bob.data.sync.state], [closed, 'synchronized'])

    await bob.cero.rooms.pair((await alice.data.invites.create()).invite)
    await until(() => !isOut(phone), 'the recall')
    await story.write(phone)
    await story.agree(alice, bob, phone)
  })
}

test('a write is kept from whom its author had out, though they are back before it is sealed', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  const admin = await story.join({ role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(alice)
  await alice.data.members.set(admin.cero.id, { role: 'member' })
  await admin.data.members.delete(carol.cero.id)
  await story.settle()

  await bob.space.appender.turn(async () => {
    await bob.data.dispatch('note', { id: 'z' })
    await bob.log.volumes.take(alice.log.volumes.live.order.slice())
    await until(() => bob.space.access.roster.members.has(carol.cero.id), 'the merge')
  })
  story.promised.push('z')
  const hasNote = async (device) => (await device.notes()).some(({ id }) => id === 'z')
  await until(() => hasNote(admin), 'the write')
  await until(() => carol.log.length === admin.log.length && carol.space.isIdle, 'Carol to be back')
  t.absent(await hasNote(carol))

  await story.connect(alice)
  await until(() => hasNote(carol), 'the end of the embargo')
  await story.agree(alice, bob, carol, admin)
})
