// Who comes through a compaction, and who may make one.
import test from 'brittle'
import { connect, serve } from 'cero/rpc'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { UNDO_MARGIN } from '../../../dist/lib/space/projection/applied-log.js'
import { OVERDUE } from '../../../dist/lib/space/volumes/closing/closer.js'
import { under } from '../../../dist/lib/store/keyspace.js'
import { record } from '../../helpers/app.js'
import { AbortController, failure, until } from '../../helpers/index.js'
import { pipe } from '../../helpers/rpc.js'
import { optional, required } from '../../helpers/schema.js'
import { OFFLINE, shared, testnet } from '../../helpers/storage.js'
import { notesSpec, Story } from '../../helpers/volumes.js'

OVERDUE.takeover = 50

const reasonOf = async (promise) => (await failure(promise)).details.reason

test('members who were offline with writes, in volume 0 and later, come through two compactions', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  await story.disconnect(bob)
  await story.write(bob, 3)
  await story.close()
  await story.settle()
  await story.disconnect(carol)
  await story.write(carol, 3)
  for (const round of [0, 1]) {
    await story.close(round)
    await story.write(alice, 2)
    await alice.data.compact()
  }
  await story.connect(bob, carol)
  await story.agree(alice, bob, carol)
  await story.restart(bob, { spec: notesSpec({ later: true }) })
  await story.close()
  await story.agree(alice, bob, carol)
  const indexed = await bob.data.collection('notes').list({ index: 'by-times' })
  t.is(indexed.length, story.promised.length, 'a rebuild starts from the snapshot')
})

test('a write that failed below the snapshot is reported to its author, who was away', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  await story.close()
  await story.settle()
  await story.disconnect(bob, carol)
  await alice.data.members.set(bob.cero.id, { role: 'reader' })
  await alice.data.members.delete(carol.cero.id)
  const rejected = []
  for (const device of [bob, carol]) {
    await story.write(device)
    device.data.on('rejected', ({ data, error }) => rejected.push([data.id, error.code]))
    // As if the link had lasted just long enough for that.
    await alice.log.volumes.take(device.log.volumes.live.order.slice())
  }
  await story.write(carol)
  const lost = story.promised.splice(-3)
  const held = (await carol.notes()).slice(0, -2)
  await alice.data.compact()
  await story.connect(bob, carol)
  await story.agree(alice, bob)
  await until(() => rejected.length >= 3, 'the reports')
  t.alike(
    rejected.toSorted(),
    lost.map((id) => [id, 'PERMISSION_DENIED'])
  )
  t.ok(carol.space.access.removed)
  t.alike((await carol.notes()).slice(0, held.length), held, 'what the removed had stays readable')
})

test('a removed member is told of writes that a lost takeover had confirmed', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [alice, bob] = [story.alice, ...story.others]
  const dave = await story.join({ role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(alice)
  await story.takeOver(dave)
  await story.settle()
  const [before, start] = [story.promised.length, bob.log.length]
  await story.write(bob, UNDO_MARGIN + 2)
  await story.settle()
  await story.close(1, dave)
  await story.write(dave)
  await story.settle()
  t.ok(bob.space.projection.position.undoable > start, 'the first of them cannot be undone')
  const lost = story.promised.splice(before, UNDO_MARGIN + 2)

  await alice.data.members.delete(bob.cero.id)
  await alice.data.compact()
  const rejected = record(bob.data, 'rejected')
  await story.disconnect(dave)
  await story.connect(alice)
  await until(() => bob.space.access.removed, 'Bob to hear')
  await story.connect(dave)
  await story.agree(alice, dave)
  t.alike(
    rejected.map(({ data }) => data.id),
    lost
  )
})

test('the author of a rejected write is told if a snapshot has kept it', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  const notesOf = ({ data }) => data.collection('notes')
  const hand = (from, to) => to.log.volumes.take(from.log.volumes.live.order.slice())
  await story.close()
  await story.write(alice, 2)
  await story.settle()
  await story.disconnect(bob, carol)
  const [first, second] = story.promised
  await carol.data.transaction(async (db) => {
    for (const id of [first, second]) await db.collection('notes').delete(id)
  })
  await carol.space.sender.drain()
  // This puts his updates after her write, wherever the two meet.
  await story.write(bob)
  await notesOf(bob).update(first, { times: 7 })
  await bob.space.sender.drain()
  await hand(bob, alice)
  await notesOf(bob).update(second, { times: 7 })
  await bob.space.sender.drain()

  const rejected = record(bob.data, 'rejected')
  await hand(carol, bob)
  await until(() => rejected.length === 2, 'the reports')
  await alice.data.compact()
  await story.restart(bob)
  await story.connect(bob)
  await until(() => bob.log.snapshot && bob.space.isIdle, 'the snapshot')
  const [near, far] = pipe()
  const server = serve(bob.cero, far)
  t.teardown(() => server.close())
  const shown = record(await connect(near, notesSpec()).rooms.open(story.id), 'reinstated')
  const reinstated = record(bob.data, 'reinstated')
  const again = record(bob.data, 'rejected')
  await until(() => shown.length > 0 && bob.space.isIdle, 'the news')
  const { id, name } = rejected.find(({ data }) => data.id === first)
  t.alike(reinstated, [{ id, name }], 'it is kept until someone listens, and is only of the one')
  t.alike([shown, again], [reinstated, []], 'a UI is told too')

  await story.connect(carol)
  await story.settle()
  await alice.data.compact()
  await story.settle()
  t.is(reinstated.length, 1, 'a later snapshot tells nothing new')
  t.alike(await bob.space.projection.disk.scan(under('W')), [], 'and leaves nothing to remember')
})

test('and so is a removed one, who cannot open it', async (t) => {
  const story = await Story.start(t, 'room', { others: 2 })
  const [alice, bob, carol] = [story.alice, ...story.others]
  const hand = (from, to) => to.log.volumes.take(from.log.volumes.live.order.slice())
  await alice.data.members.set(carol.cero.id, { role: 'admin' })
  await story.close()
  await story.settle()
  await story.disconnect(bob, carol)
  await carol.data.members.delete(bob.cero.id)
  await carol.space.appender.idle()
  await story.write(bob, 3)
  await hand(bob, alice)
  await story.write(bob)
  const last = story.promised.at(-1)

  const [rejected, reinstated] = ['rejected', 'reinstated'].map((name) => record(bob.data, name))
  await hand(carol, bob)
  await until(() => rejected.some(({ data }) => data.id === last), 'the reports')
  // She has seen his first three before the removal, and so they hold.
  await story.write(alice)
  await hand(carol, alice)
  await alice.data.compact()
  await story.connect(bob, carol)
  await until(() => bob.log.snapshot && bob.space.isIdle, 'the snapshot')
  await story.settle()

  const kept = (await alice.notes()).map(({ id }) => id)
  const stayed = rejected.filter(({ data }) => kept.includes(data.id))
  t.ok(stayed.length > 0 && stayed.length < rejected.length, 'it has some of those')
  t.alike(reinstated.map(({ id }) => id).toSorted(), stayed.map(({ id }) => id).toSorted())
  t.alike([bob.space.projection.hasOwnStart, bob.space.replication.isFetching], [true, false])
})

const textField = [required('id', 'string'), optional('text', 'string')]
const appSpec = (isNew) =>
  defineSpec('app', {
    room: ({ register }) => {
      register.type({
        name: 'post',
        fields: [...textField, ...(isNew ? [optional('stars', 'uint')] : [])]
      })
      register.collection({ name: 'posts', schema: 'post', key: ['id'], write: 'author' })
      register.dispatch({ name: 'post', requestType: 'post' })
      if (!isNew) return
      register.type({ name: 'page', fields: textField })
      register.collection({ name: 'pages', schema: 'page', key: ['id'] })
    }
  })
const toPages = (name) => ({
  version: 1,
  migrations: { [name]: ({ id, text }) => ({ name: 'pages:put', data: { id, text: `${text}!` } }) }
})
const textsOf = async (room, name) => (await room.collection(name).list()).map(({ text }) => text)

async function reopen(net, { dir }, id, spec, options) {
  const cero = await net.peer(spec, { dir, ...options })
  return [cero, await cero.rooms.open(id)]
}

for (const name of ['posts:put', 'post']) {
  test(`a later migration of ${name} starts from the snapshot`, async (t) => {
    const net = await testnet(t)
    const alice = await net.peer(appSpec(), OFFLINE)
    const room = await alice.rooms.create()
    const row = { id: 'a', text: 'one' }
    await (name === 'post' ? room.dispatch('post', row) : room.collection('posts').put(row))
    await room.compact()
    await alice.close()
    const [, again] = await reopen(net, alice, room.id, appSpec(true), {
      ...OFFLINE,
      ...toPages(name)
    })
    t.alike([await textsOf(again, 'posts'), await textsOf(again, 'pages')], [[], ['one!']])
  })
}

test('an older app keeps its data and shows behind, and has all once it is upgraded', async (t) => {
  const net = await testnet(t)
  const { alice: first, bob, room: old, bobs } = await shared(net, appSpec())
  await bobs.collection('posts').put({ id: 'a', text: 'one' })
  await net.settle()
  await first.close()
  const upgrade = [appSpec(true), toPages('posts:put')]
  const [, room] = await reopen(net, first, old.id, ...upgrade)
  await room.compact()
  await net.settle()
  await bobs.collection('posts').put({ id: 'b', text: 'two' })
  await net.settle()
  t.alike([await textsOf(bobs, 'posts'), bobs.sync.status().behind], [['one', 'two'], true])
  t.alike(await textsOf(room, 'pages'), ['one!', 'two!'])

  await bobs.space.projection.rebuild()
  t.alike(await textsOf(bobs, 'posts'), ['one', 'two'], 'they outlast a rebuild')
  await room.members.set(bob.id, { role: 'owner' })
  await net.settle()
  t.is(await reasonOf(bobs.compact()), 'behind')
  await bob.close()
  const [, upgraded] = await reopen(net, bob, old.id, ...upgrade)
  t.alike(
    [await textsOf(upgraded, 'pages'), upgraded.sync.status().behind],
    [['one!', 'two!'], false]
  )
})

test('an older app keeps a write that the snapshot holds, after one that it lacks', async (t) => {
  const net = await testnet(t)
  const alice = await net.peer(appSpec(), { version: 1 })
  const room = await alice.rooms.create()
  await room.compact()
  const join = async () =>
    (await net.peer(appSpec())).rooms.pair((await room.invites.create()).invite)
  const [bobs, carols] = [await join(), await join()]
  await net.settle()
  for (const { space } of [room, bobs, carols]) await space.network.pause('test')
  const post = async (own, id) => {
    await own.collection('posts').put({ id, text: id })
    await own.space.drain()
  }
  await post(bobs, 'a')
  for (const id of ['b', 'c']) await post(carols, id)
  // As if only Carol's links had worked. Her second write is deeper than his, so it comes after it.
  for (const { space } of [bobs, room])
    await space.log.volumes.take(carols.space.log.volumes.live.order.slice())
  await until(() => bobs.collection('posts').get('c'), 'her writes')
  await room.compact()
  for (const { space } of [room, bobs]) await space.network.resume('test')
  await net.settle()
  t.alike(
    [bobs.space.projection.hasOwnStart, await textsOf(bobs, 'posts')],
    [true, ['a', 'b', 'c']]
  )
})

test('an owner cannot compact what a later version has written, though she can apply it', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(appSpec()), await net.peer(appSpec(), { version: 1 })]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await bobs.collection('posts').put({ id: 'a', text: 'one' })
  await net.settle()
  t.alike([await textsOf(room, 'posts'), await reasonOf(room.compact())], [['one'], 'behind'])
})

test('rows keep their creators, and the fields and collections that an older spec lacks', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(appSpec(true)), await net.peer(appSpec())]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await room.collection('posts').put({ id: 'hers', text: 'one', stars: 5 })
  await room.collection('pages').put({ id: 'page', text: 'new' })
  await bobs.collection('posts').put({ id: 'his', text: 'two' })
  await net.settle()
  await room.compact()
  await net.settle()
  t.ok(bobs.sync.status().behind)
  await bobs.collection('posts').update('his', { text: 'changed' })
  t.is((await failure(bobs.collection('posts').delete('hers'))).code, 'PERMISSION_DENIED')
  await bob.close()
  const [, upgraded] = await reopen(net, bob, room.id, appSpec(true))
  t.is((await upgraded.collection('posts').get('hers')).stars, 5)
  t.alike(
    [await textsOf(upgraded, 'posts'), await textsOf(upgraded, 'pages')],
    [['one', 'changed'], ['new']]
  )
})

test('an open editor goes on, with edits that were made offline or are not stored yet', async (t) => {
  const net = await testnet(t)
  const { bob, room, bobs } = await shared(net)
  const docs = await Promise.all([room.doc('plan'), bobs.doc('plan')])
  const [hers, his] = docs.map(({ ydoc }) => ydoc.getText('text'))
  let resets = 0
  for (const doc of docs) doc.onReset = () => resets++
  // More than one row can hold.
  for (let i = 0; i < 10; i++) {
    docs[0].ydoc.getMap('large').set(`${i}`, String(i).repeat(500_000))
    await docs[0].flush()
  }
  hers.insert(0, 'one two three')
  await until(() => `${his}` === 'one two three')
  await net.disconnect(bob)
  his.insert(7, ' and a half')
  hers.delete(3, 4)
  const typeOnce = () => {
    if (!`${hers}`.startsWith('zero')) hers.insert(0, 'zero ')
  }
  await room.compact({ onProgress: typeOnce })
  await net.connect(bob)
  const whole = 'zero one and a half three'
  await until(() => `${hers}` === whole && `${his}` === whole, 'the merged text')
  await net.settle()
  t.is(resets, 0)
  const carols = await (await net.peer()).rooms.pair((await room.invites.create()).invite)
  await net.settle()
  const { ydoc } = await carols.doc('plan')
  t.alike([`${ydoc.getText('text')}`, ydoc.getMap('large').get('9').length], [whole, 500_000])
})

test('an owner who is no voter compacts with the voter, and needs force without it', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  const phone = await story.recover(laptop.cero.seed.get())
  await story.write(laptop, 2)
  await story.settle()
  t.is(await reasonOf(bob.data.compact()), 'not-owner')
  t.is((await failure(phone.data.compact({ force: 1 }))).details.field, 'force')
  await phone.data.compact()
  await story.write(laptop)
  await story.agree(laptop, phone, bob)
  t.alike([laptop.isFinal, bob.voters], [true, [laptop.writer]], 'the vote goes back')

  await story.disconnect(laptop)
  await until(() => !phone.space.replication.isConnected(laptop.writer))
  t.is(await reasonOf(phone.data.compact()), 'voters-away')
  await phone.data.compact({ force: true })
  await story.close(1, phone)
  t.ok(phone.isFinal)
  // It has even closed volumes meanwhile, and gives those up.
  await story.close(3, laptop)
  await story.connect(laptop)
  await story.agree(laptop, phone, bob)
})

test('a cancelled compaction changes nothing, and writes go on during one', async (t) => {
  const story = await Story.start(t, 'identity')
  const { alice } = story
  await story.close(2)
  const controller = new AbortController()
  const options = { signal: controller.signal, onProgress: () => controller.abort() }
  t.is((await failure(alice.data.compact(options))).code, 'ABORT')
  t.is((await alice.data.log.list()).length, story.promised.length)
  await Promise.all([alice.data.compact(), story.write(alice, 25), alice.data.compact()])
  await story.agree(alice)
  const closing = failure(alice.data.compact())
  await story.restart(alice)
  t.is((await closing).code, 'CLOSED')
  await story.agree(alice)
})

test('a device that compacted while it was being removed does not go on sending', async (t) => {
  const story = await Story.start(t, 'identity', { others: 1 })
  const [laptop, phone] = [story.alice, ...story.others]
  await story.disconnect(laptop)
  await laptop.data.compact()
  await phone.data.devices.delete(laptop.cero.deviceId)
  await story.connect(laptop)
  await until(() => laptop.space.access.removed, 'the news')
  await story.write(phone)
  await story.agree(phone)
  t.alike([phone.log.snapshot, laptop.data.sync.state], [null, 'synchronized'])
})

test('such a device is told of each write that only its snapshot held, after a restart too', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  const phone = await story.recover(laptop.cero.seed.get())
  await story.write(laptop, 2)
  await story.settle()
  await story.disconnect(laptop)
  const lost = []
  for (const ids of [['a'], ['b'], ['c'], ['d', 'e', 'f'], ['g']]) {
    const written = await Promise.all(ids.map((id) => laptop.data.dispatch('note', { id })))
    lost.push(...written.map(({ id }) => [id, '@story/note', null, 'PERMISSION_DENIED']))
    await laptop.space.drain()
    if (ids[0] >= 'c') await laptop.data.compact()
  }
  await laptop.cero.close()
  await phone.cero.devices.delete(laptop.cero.deviceId)
  await story.settle()

  await story.restart(laptop)
  // Its identity hears first, which puts the room on standby.
  const { log } = laptop
  const setFetching = log.setFetching.bind(log)
  setFetching(false)
  log.setFetching = () => {}
  await until(() => laptop.space.access.removed, 'the news')
  log.setFetching = setFetching
  laptop.space.replication.announce()
  const rejected = record(laptop.data, 'rejected')
  await until(() => rejected.length >= lost.length, 'the reports')
  await story.agree(phone, bob)
  t.alike(
    rejected.map(({ id, name, data, error }) => [id, name, data, error.code]).toSorted(),
    lost.toSorted()
  )
})

test('it is also told of writes that reached only a device which is gone', async (t) => {
  const story = await Story.start(t, 'room', { others: 1 })
  const [laptop, bob] = [story.alice, ...story.others]
  const phone = await story.recover(laptop.cero.seed.get())
  await story.write(laptop)
  await story.settle()
  await story.disconnect(phone)
  const { id } = await laptop.data.dispatch('note', { id: 'lost' })
  await laptop.data.sync.flushed()
  await bob.cero.close()
  await laptop.data.compact()
  await phone.cero.devices.delete(laptop.cero.deviceId)

  const rejected = record(laptop.data, 'rejected')
  await story.connect(phone)
  await until(() => rejected.length > 0, 'the report')
  await story.agree(phone)
  t.alike(
    rejected.map((one) => one.id),
    [id]
  )
})
