// A write shows on peers before its node does. Each story holds the node back to look at that moment.
import test from 'brittle'
import { fromId } from '../../../dist/lib/base/bytes.js'
import { signingKeyPair, randomBytes } from '../../../dist/lib/base/crypto.js'
import { sealBatch } from '../../../dist/lib/space/log/blocks.js'
import { PREVIEW } from '../../../dist/lib/space/sync/preview-exchange.js'
import { signPreview } from '../../../dist/lib/space/sync/preview-message.js'
import { ids, record, spec, story } from '../../helpers/app.js'
import { until } from '../../helpers/index.js'
import { encodeOps } from '../../helpers/raw.js'

// No story depends on how fast the machine is.
const PATIENT = { lifetime: 100_000, parting: 100_000 }
Object.assign(PREVIEW, PATIENT)

/** Counts how often each note has been applied. */
const handlers = {
  async note({ id }, { db }) {
    const messages = db.collection('messages')
    await messages.put({ id, text: 'note', time: ((await messages.get(id))?.time ?? 0) + 1 })
  }
}

const messages = (room) => room.collection('messages')
const shows = (room, id) => until(() => messages(room).get(id), `${id} to show`)
const previewsOf = (room) => room.space.projection.outbox.previews

/** Holds the room's next batch back from its log. `fail` makes that append fail. */
function holdAppend(t, { space: { log } }) {
  const append = log.append.bind(log)
  const held = {}
  const gate = new Promise((release, fail) => Object.assign(held, { release, fail }))
  log.append = async (node, ...rest) => {
    if (node.type !== 'batch') return append(node, ...rest)
    log.append = append
    await gate
    return append(node, ...rest)
  }
  t.teardown(() => held.release(), { order: -1 })
  return held
}

/** Resolves when `to` has dealt with every message that `from` has sent it so far. */
async function hasHeard(to, from) {
  const heard = record(to, 'broadcast')
  from.broadcast('mark')
  await until(() => heard.length > 0, 'the mark')
  await to.space.writesDone()
}

/** Sends the peers what a build with a bug might. */
function sendRaw(room, { table = 'messages', id, device = room.space.access.device, ops }) {
  const { space } = room
  const { log, access, projection } = space
  const { codec, name } = room.model.table(table)
  const plain = encodeOps(ops ?? [{ name: `${name}:put`, data: codec.encode({ id, text: 'raw' }) }])
  const place = { space: space.constants.discoveryKey, writer: log.writer }
  const sealed = sealBatch(plain, access.epoch.key, place.space, place.writer)
  const { position: basis } = projection
  const content = {
    length: log.written + 1,
    basis,
    controlLength: 0,
    epoch: fromId(access.epoch.id),
    sealed
  }
  for (const peer of space.replication.connected)
    peer.sendPreview(signPreview(place, content, device))
}

for (const volume of ['volume 0', 'a later volume']) {
  test(`in ${volume} a write shows before its node, and counts once`, async (t) => {
    const { net, rooms } = await story(t, ['member'], { handlers })
    const [alice, bob] = rooms
    if (volume !== 'volume 0') await alice.compact()
    await net.settle()
    t.is(bob.space.hasVolumes, volume !== 'volume 0')
    const { cursor } = await bob.log.news()
    const { length } = bob.space.log
    const live = messages(bob).subscribe()
    t.teardown(() => live.destroy())
    t.alike((await live.next()).value, [])

    const held = holdAppend(t, alice)
    const { id } = await alice.dispatch('note', { id: 'a', text: '' })
    t.alike(ids((await live.next()).value), ['a'], 'a subscription has it')
    t.is(bob.space.log.length, length, 'the log does not')
    t.is(bob.sync.status().state, 'receiving')
    t.is(bob.sync.status().pending, 0)
    const [entry] = await messages(bob).history('a')
    t.alike([entry.id, entry.memberId], [id, alice.identity.id])
    const news = await bob.log.news(cursor)
    t.alike(ids(news.entries), [id])

    held.release()
    await net.settle()
    t.alike([bob.space.log.length, previewsOf(bob).length], [length + 1, 0])
    t.is((await messages(bob).get('a')).time, 1)
    t.is(await messages(bob).count(), 1)
    t.alike(ids(await bob.log.list()), [id])
    t.alike((await bob.log.news(news.cursor)).entries, [], 'and it is news once')
  })
}

test('a preview ends with a failed append, and when its node does not come', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'], { handlers })
  const [alice, bob] = rooms
  const isGone = (id) => until(async () => !(await messages(bob).get(id)), `${id} to go`)
  peers[0].removeAllListeners('error')
  const errors = record(peers[0], 'error')

  const first = holdAppend(t, alice)
  await alice.dispatch('note', { id: 'a', text: '' })
  await shows(bob, 'a')
  // The next try is held up before it sends anything.
  let retry
  const paused = new Promise((resolve) => (retry = resolve))
  const waited = alice.space.appender.turn(() => paused)
  first.fail(new Error('No disk'))
  await isGone('a')
  retry()
  await waited
  await net.settle()
  t.is(errors.length, 1)
  t.is((await messages(bob).get('a')).time, 1, 'the next try counts once')

  await until(() => bob.space.replication.connected[0].confirmed === alice.space.log.written)
  const second = holdAppend(t, alice)
  await alice.dispatch('note', { id: 'b', text: '' })
  await shows(bob, 'b')
  PREVIEW.lifetime = 1
  t.teardown(() => Object.assign(PREVIEW, PATIENT))
  await isGone('b')
  Object.assign(PREVIEW, PATIENT)
  sendRaw(alice, { id: 'c' })
  await hasHeard(bob, alice)
  t.is(await messages(bob).get('c'), null, 'that peer gets no other before its node')
  second.release()
  await net.settle()
  t.is((await messages(bob).get('b')).time, 1)
  await until(() => !alice.space.previews.isOwing, 'the receipt')
  holdAppend(t, alice)
  await alice.dispatch('note', { id: 'd', text: '' })
  await shows(bob, 'd')
})

test('an operation that fails in its preview is news if the log accepts it', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const [alice, bob] = rooms
  await messages(alice).put({ id: 'a', text: '' })
  await net.settle()
  const { cursor } = await bob.log.news()
  const held = holdAppend(t, alice)
  const { id } = await messages(alice).update('a', { text: 'edited' })
  await until(() => previewsOf(bob).length > 0, 'the preview')
  // As if a concurrent write of Bob's had got in its way.
  previewsOf(bob)[0].effects[0] = null
  const early = await bob.log.news(cursor)
  held.release()
  await net.settle()
  t.alike([early.entries, ids((await bob.log.news(early.cursor)).entries)], [[], [id]])
})

test('what is done on top of a preview goes into the log after it', async (t) => {
  const { net, rooms } = await story(t, ['member'])
  const [alice, bob] = rooms
  const rejected = rooms.map((room) => record(room, 'rejected'))
  let held = holdAppend(t, alice)
  await messages(alice).put({ id: 'a', text: 'first' })
  await shows(bob, 'a')
  await bob.transaction(async (db) => {
    const { text } = await db.collection('messages').get('a')
    await db.collection('messages').update('a', { text: `${text}, second` })
  })
  t.is((await messages(bob).get('a')).text, 'first, second')
  await hasHeard(alice, bob)
  t.absent(bob.space.projection.outbox.groups[0].sent, 'it waits')
  held.release()
  await net.settle()
  for (const room of rooms) t.is((await messages(room).get('a')).text, 'first, second')

  held = holdAppend(t, bob)
  await messages(bob).put({ id: 'b', text: 'seen' })
  await shows(alice, 'b')
  const removing = alice.members.delete(bob.identity.id)
  await hasHeard(bob, alice)
  held.release()
  await removing
  await net.settle()
  t.alike(ids(await messages(alice).list()), ['a', 'b'], 'a removal keeps what its author saw')
  t.alike(rejected, [[], []])
})

test('a preview is checked like any write', async (t) => {
  const { rooms } = await story(t, ['member', 'reader'])
  const [alice, bob, carol] = rooms
  const count = (name) => alice.collection(name).count()
  sendRaw(carol, { id: 'by a reader' })
  await hasHeard(alice, carol)
  sendRaw(bob, { id: 'forged', device: signingKeyPair(randomBytes(32)) })
  sendRaw(bob, { id: 'against the rule', table: 'admin-items' })
  sendRaw(bob, { ops: [{ name: '@app/messages:put', data: Uint8Array.of(255) }] })
  sendRaw(bob, { id: 'honest' })
  await hasHeard(alice, bob)
  t.alike(ids(await messages(alice).list()), ['honest'])
  t.is(await count('admin-items'), 0)

  for (let i = 0; i < 2 * PREVIEW.most; i++) sendRaw(bob, { id: `flood ${i}` })
  await hasHeard(alice, bob)
  t.is(previewsOf(alice).length, PREVIEW.most)
  PREVIEW.parting = 0
  t.teardown(() => Object.assign(PREVIEW, PATIENT), { order: 3 })
})

test('a preview never shows before its cause, and neither comes from nor goes to the removed', async (t) => {
  const { net, peers, rooms } = await story(t, ['member', 'member'])
  const [alice, bob, carol] = rooms
  const { projection } = carol.space
  const catchUp = projection.catchUp.bind(projection)
  let resume
  const stalled = new Promise((resolve) => (resume = resolve))
  projection.catchUp = () => stalled.then(catchUp)
  await messages(alice).put({ id: 'question', text: 'x'.repeat(PREVIEW.bytes) })
  await shows(bob, 'question')
  const held = holdAppend(t, bob)
  await messages(bob).put({ id: 'answer', text: '' })
  await shows(alice, 'answer')
  await hasHeard(carol, bob)
  t.alike(await messages(carol).list(), [], 'no answer shows before its question')
  resume()
  held.release()
  await net.settle()

  // Alice gets no preview, so her removal does not wait for it.
  alice.space.previews.receive = () => {}
  const late = holdAppend(t, bob)
  await messages(bob).put({ id: 'late', text: '' })
  await shows(carol, 'late')
  await alice.members.delete(peers[1].id)
  await until(async () => !(await messages(carol).get('late')), 'it to go')
  late.release()
  await net.settle()

  const sent = []
  bob.space.previews.receive = (_, message) => sent.push(message)
  const last = holdAppend(t, alice)
  await messages(alice).put({ id: 'secret', text: '' })
  await shows(carol, 'secret')
  last.release()
  await net.settle()
  t.ok(bob.space.replication.connected.length > 0, 'the removed member is still connected')
  t.is(sent.length, 0, 'and is sent nothing')
})

test('going offline waits for the node, on either side', async (t) => {
  const { net, peers, rooms } = await story(t, ['member'])
  const [alice, bob] = rooms
  for (const [i, peer] of peers.entries()) {
    const held = holdAppend(t, alice)
    await messages(alice).put({ id: `paused ${i}`, text: '' })
    await shows(bob, `paused ${i}`)
    const pausing = net.disconnect(peer)
    await hasHeard(bob, alice)
    held.release()
    await pausing
    await until(() => previewsOf(bob).length === 0, 'the node')
    t.ok(await messages(bob).get(`paused ${i}`))
    await net.connect(peer)
    await until(() => rooms.every((room) => room.sync.status().peers > 0), 'the connection')
    await net.settle()
  }

  const held = holdAppend(t, alice)
  await messages(alice).put({ id: 'closed', text: '' })
  await shows(bob, 'closed')
  const closing = Promise.all(peers.map((peer) => peer.close()))
  await until(() => bob.space.life.aborted && alice.space.life.aborted, 'both to be closing')
  held.release()
  await closing
  const again = await net.peer(spec, { dir: peers[1].dir })
  t.ok(await messages(await again.rooms.open(alice.id)).get('closed'))
})

test('the library’s own operations have no preview', async (t) => {
  const { rooms } = await story(t, ['member'])
  const [alice, bob] = rooms
  const held = holdAppend(t, alice)
  await alice.incCounter('n')
  await until(() => alice.space.projection.outbox.groups[0].sent, 'the append')
  await hasHeard(bob, alice)
  t.is(previewsOf(bob).length, 0)
  held.release()
  await until(() => bob.getCounter('n'))
})
