import * as Y from '#yjs'
import test from 'brittle'
import { decode, encode } from '../../../dist/lib/base/encoding.js'
import { docKey, EDIT_DOC, editCodec, readHead } from '../../../dist/lib/yjs/doc-rules.js'
import { snapshot } from '../../../dist/lib/yjs/trail.js'
import { failure, until } from '../../helpers/index.js'
import { gather, restart } from '../../helpers/room.js'

test.configure({ timeout: 120_000 })

const open = (rooms) => Promise.all(rooms.map((room) => room.doc('page')))
const textOf = ({ ydoc }) => ydoc.getText('text')
const shown = (docs) => docs.map((doc) => textOf(doc).toString())
const writeRaw = (room, update) =>
  room.space.write(EDIT_DOC, editCodec.encode({ name: 'page', update }))

/** Twice, since a document may answer what it was sent with an update of its own. */
async function settle(net, docs) {
  for (let round = 0; round < 2; round++) {
    for (const doc of docs) await doc.flush()
    await net.settle()
  }
  for (const doc of docs) await doc.flush()
}

function updateBy(clientID, text) {
  const ydoc = new Y.Doc()
  ydoc.clientID = clientID
  ydoc.getText('text').insert(0, text)
  return Y.encodeStateAsUpdate(ydoc)
}

test('lists, maps and rich text merge after offline work, with no reset', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  let resets = 0
  await net.disconnect(peers[1])
  for (const [i, doc] of docs.entries()) {
    doc.onReset = () => resets++
    for (let n = 0; n < 5; n++) {
      doc.ydoc.getArray('list').push([n])
      doc.ydoc.getMap('map').set(`key${i}`, new Y.Map([['n', n]]))
      textOf(doc).insert(0, 'ab', { bold: i === 0 })
      await doc.flush()
    }
  }
  await net.connect(peers[1])
  await settle(net, docs)
  const [hers, his] = docs.map(({ ydoc }) => ydoc)
  t.is(hers.getArray('list').length, 10)
  t.alike(his.getArray('list').toJSON(), hers.getArray('list').toJSON())
  t.alike(his.getMap('map').toJSON(), { key0: { n: 4 }, key1: { n: 4 } })
  t.alike(his.getText('text').toDelta(), hers.getText('text').toDelta())
  t.is(resets, 0)
})

test('uses of one name share a document, until the last is closed', async (t) => {
  const [room] = (await gather(t)).rooms
  const [first, second] = await open([room, room])
  t.is(first.ydoc, second.ydoc)
  await first.close()
  await first.close()
  t.is((await failure(first.flush())).code, 'CLOSED')
  textOf(second).insert(0, 'kept')
  await second.close()
  textOf(second).insert(0, 'too late')
  t.is((await room.text('page')).toString(), 'kept')
})

test('a refused edit is taken out of the Y.Doc, and flush says why', async (t) => {
  const { net, rooms } = await gather(t, 'reader')
  const docs = await open(rooms)
  const [hers, his] = docs
  textOf(hers).insert(0, 'hers')
  await settle(net, docs)
  const text = textOf(his)
  let seen
  text.observe(() => (seen = text.toString()))
  text.delete(0, 2)
  text.insert(0, 'his')
  t.is((await failure(his.flush())).code, 'PERMISSION_DENIED')
  t.alike([text.toString(), seen], ['hers', 'hers'])

  hers.ydoc.getMap('map').set('large', new Uint8Array(5_000_000))
  t.is((await failure(hers.flush())).code, 'LIMIT_EXCEEDED')
  t.is(hers.ydoc.getMap('map').size, 0)
  textOf(hers).insert(4, '!')
  await settle(net, docs)
  t.alike([...shown(docs), seen], ['hers!', 'hers!', 'hers!'])
})

test('malformed updates leave all peers equal', async (t) => {
  const { net, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  textOf(docs[0]).insert(0, 'good')
  await docs[0].flush()
  const valid = updateBy(7, 'evil')
  const bad = [valid.subarray(0, -1), valid.subarray(0, 5), Buffer.alloc(40, 255), Buffer.alloc(0)]
  for (const update of bad) await writeRaw(rooms[1], update)
  await settle(net, docs)
  textOf(docs[1]).insert(4, '!')
  await settle(net, docs)
  t.alike(shown(docs), ['good!', 'good!'])
})

test('two updates with one client id end alike, whichever came first', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  await net.disconnect(peers[1])
  await writeRaw(rooms[0], updateBy(7, 'AAAA'))
  await writeRaw(rooms[1], updateBy(7, 'BBBB'))
  await until(() => shown(docs).join() === 'AAAA,BBBB')
  await net.connect(peers[1])
  await settle(net, docs)
  const [hers, his] = shown(docs)
  t.is(hers, his)
  t.ok(/^(AAAA|BBBB)$/.test(hers))
})

for (const closed of [false, true]) {
  test(`a removal voids an edit, and keeps one made on top of it: ${closed ? 'closed' : 'open'}`, async (t) => {
    const { net, peers, rooms } = await gather(t, 'member', 'member', 'reader')
    const docs = await open(rooms)
    const [alice, bob, carol] = docs
    textOf(alice).insert(0, 'one two')
    alice.ydoc.getMap('map').set('key', 'Alice')
    await settle(net, docs)

    // Alice is the only indexer, so what she confirms alone is ordered before Bob's edit.
    await net.disconnect(peers[0])
    await rooms[0].members.delete(peers[1].id)
    const { log } = rooms[0].space
    await rooms[0].settings.set('after', true)
    await until(() => rooms[0].sync.status().pending === 0 && log.confirmed === log.length)
    textOf(bob).delete(0, 4)
    textOf(bob).insert(3, ' BOB')
    bob.ydoc.getMap('map').set('key', 'Bob')
    await until(() => textOf(carol).toString() === 'two BOB')
    textOf(carol).insert(7, ' three')
    await until(() => shown(docs.slice(1)).every((text) => text === 'two BOB three'))
    if (closed) await carol.close()

    await net.connect(peers[0])
    await net.settle()
    if (closed) docs[2] = await rooms[2].doc('page')
    await settle(net, docs)
    const members = [docs[0], docs[2], docs[3]]
    t.alike(shown(members), Array(3).fill('one two three'))
    t.alike(
      members.map(({ ydoc }) => ydoc.getMap('map').get('key')),
      Array(3).fill('Alice')
    )
    t.is(textOf(bob).toString(), 'one two', 'its author loses it too')

    textOf(docs[2]).insert(0, 'zero ')
    const dave = await net.peer()
    const late = await dave.rooms.pair((await rooms[0].invites.create()).invite)
    members.push(await late.doc('page'))
    await settle(net, members)
    t.alike(shown(members), Array(4).fill('zero one two three'))
  })
}

test('a document opens from its snapshot, and from the log if that is damaged', async (t) => {
  const { net, peers, rooms } = await gather(t)
  const [doc] = await open(rooms)
  for (let i = 0; i < 1100; i++) {
    textOf(doc).insert(i, 'x')
    await doc.flush()
  }
  const [, room] = await restart(net, peers[0], rooms[0])
  t.is((await room.space.read((tables) => readHead(tables, 'page'))).length, 1100)
  const snapshots = room.space.extension('docs')
  const { trail } = decode(snapshot, await snapshots.get(docKey('page')))
  async function openWith(stored) {
    await snapshots.put(docKey('page'), stored)
    const again = await room.doc('page')
    await again.close()
    return textOf(again).toString()
  }
  const state = updateBy(7, 'from the snapshot')
  t.is(await openWith(encode(snapshot, { trail, state })), 'from the snapshot')
  t.is(await openWith(Buffer.from('damaged')), 'x'.repeat(1100))
  t.is(await openWith(null), 'x'.repeat(1100))
})

test('an observer that throws is reported, and stops nothing', async (t) => {
  const { net, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  const errors = []
  rooms[1].on('error', (error) => errors.push(error.message))
  textOf(docs[1]).observe(() => {
    throw new Error('A bug in the app')
  })
  textOf(docs[0]).insert(0, 'text')
  await settle(net, docs)
  t.alike(shown(docs), ['text', 'text'])
  t.alike(errors, ['A bug in the app'])
})

test('three people edit at random, on and off the network', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member', 'member')
  const docs = await open(rooms)
  const undo = new Y.UndoManager(textOf(docs[0]), { captureTimeout: 0 })
  // Plain Yjs, given every edit directly.
  const model = new Y.Doc()
  let [seed, resets] = [7, 0]
  const random = (n) => (seed = (seed * 48271) % 2147483647) % n
  for (const doc of docs) {
    doc.onReset = () => resets++
    doc.ydoc.on('update', (update, _, __, { local }) => local && Y.applyUpdate(model, update))
  }
  // An edit made by an observer, in the middle of a remote update.
  textOf(docs[1]).observe(({ transaction }) => {
    if (!transaction.local) docs[1].ydoc.getArray('seen').push([seed])
  })
  for (let step = 0; step < 400; step++) {
    const doc = docs[random(3)]
    const text = textOf(doc)
    if (random(3) > 0 || text.length < 3) text.insert(random(text.length + 1), `<${step}>`)
    else if (random(4) > 0) text.delete(random(text.length - 2), 3)
    else undo.undo()
    if (random(3) === 0) await doc.flush()
    if (step % 40 === 0 && (step < 130 || step > 270)) await settle(net, docs)
    if (step === 130) await net.disconnect(peers[2])
    if (step === 270) await net.connect(peers[2])
  }
  await settle(net, docs)
  t.alike(shown(docs), Array(3).fill(model.getText('text').toString()))
  t.alike(docs[2].ydoc.getArray('seen').toJSON(), model.getArray('seen').toJSON())
  t.is(resets, 0)
})

/** Makes the owner's document reset, with an edit that is too large. */
async function forceReset(doc) {
  doc.ydoc.getMap('other').set('large', new Uint8Array(5_000_000))
  await failure(doc.flush())
}

test('a reorder of any depth resets nothing, even with a repeated update in the log', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  const page = ({ ydoc }) => ydoc.getMap('page')
  page(docs[0]).set('body', new Y.Text('start '))
  await settle(net, docs)
  const bodies = docs.map((doc) => page(doc).get('body'))
  const undo = new Y.UndoManager(page(docs[0]))
  let resets = 0
  for (const doc of docs) doc.onReset = () => resets++
  for (const room of rooms) await writeRaw(room, updateBy(7, 'twice'))
  await settle(net, docs)

  await net.disconnect(peers[1])
  for (let i = 0; i < 1100; i++) {
    for (const [n, body] of bodies.entries()) {
      if (i % 10 === 9) body.delete(body.length - 1, 1)
      else body.insert(body.length, 'ab'[n], { bold: i % 7 === 0 })
      if (i % 50 === 0) page(docs[n]).set('list', Y.Array.from([i, { n }, new Y.Text('x')]))
    }
    if (i === 600) undo.undo()
    await Promise.all(docs.map((doc) => doc.flush()))
  }
  await net.connect(peers[1])
  await settle(net, docs)
  for (const [n, body] of bodies.entries()) body.insert(0, `<${n}>`)
  await settle(net, docs)
  t.is(resets, 0)
  t.alike(page(docs[0]).toJSON(), page(docs[1]).toJSON())
  t.ok(bodies.every((body) => /^(<\d>){2}start /.test(body.toString())))
})

test('after a reset, any edit to a detached type makes flush reject, and harms nothing', async (t) => {
  const { net, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  const root = docs[0].ydoc.getMap('page')
  const map = root.set('map', new Y.Map([['key', 'kept']]))
  const text = map.set('text', new Y.Text('kept'))
  const revived = root.set('revived', new Y.Map([['key', 'kept']]))
  await settle(net, docs)
  const content = root.toJSON()
  root.delete('revived')
  await forceReset(docs[0])

  t.alike([text.toString(), text.toDelta(), map.toJSON()], ['', [], {}])
  await docs[0].flush()
  for (const edit of [
    () => text.insert(0, 'lost'),
    () => text.delete(0, 1),
    () => map.delete('key'),
    () => docs[0].ydoc.transact(() => map.set('key', 'lost')),
    () => revived.set('key', new Y.Text('lost'))
  ]) {
    edit()
    const { code, details } = await failure(docs[0].flush())
    t.alike([code, details.reason], ['ABORT', 'detached'])
  }
  root.get('map').get('text').insert(4, '!')
  content.map.text = 'kept!'
  await settle(net, docs)
  for (const { ydoc } of docs) t.alike(ydoc.getMap('page').toJSON(), content)
})

test('an edit that fails to be stored is kept, and stored once that works', async (t) => {
  const { net, rooms } = await gather(t, 'member')
  const docs = await open(rooms)
  const errors = []
  rooms[0].on('error', (error) => errors.push(error.message))
  const { disk } = rooms[0].space.projection
  disk.commit = () => Promise.reject(new Error('The disk is busy'))
  textOf(docs[0]).insert(0, 'kept')
  t.is((await failure(docs[0].flush())).message, 'The disk is busy')
  t.is(textOf(docs[0]).toString(), 'kept')
  t.is((await failure(docs[0].close())).message, 'The disk is busy')
  await until(() => errors.includes('The disk is busy'))
  delete disk.commit
  await until(() => textOf(docs[1]).toString() === 'kept')
  await net.settle()
})
