import fs from '#fs'
import test from 'brittle'
import { AbortController, failure, tmp, until } from '../../helpers/index.js'
import { open, rawLink, setUp, spec } from '../../helpers/rpc.js'

const BYTES = Buffer.from(Uint8Array.from({ length: 1_000_000 }, (_, i) => (i * 7) % 251))

async function collect(stream) {
  const parts = []
  for await (const part of stream) parts.push(part)
  return Buffer.concat(parts)
}

test('files cross in both directions, with progress', async (t) => {
  const { ui } = await setUp(t)
  const room = await ui.rooms.create()
  const progress = []
  const file = await room.files.save(BYTES, { name: 'a.bin', onProgress: (p) => progress.push(p) })
  t.alike([file.name, file.size], ['a.bin', BYTES.length])
  t.ok(progress.length > 1)
  t.alike(progress.at(-1), { done: BYTES.length, total: BYTES.length })

  t.ok(BYTES.equals(await room.files.get(file)))
  t.ok(BYTES.equals(await collect(room.files.createReadStream(file.id))))
  const tail = await collect(room.files.createReadStream(file, { start: 999_000 }))
  t.ok(BYTES.subarray(999_000).equals(tail))

  const batch = await room.files.save([
    [Buffer.alloc(0), { name: 'empty' }],
    [room.files.createReadStream(file), { name: 'copy' }]
  ])
  t.alike(
    batch.map(({ name, size }) => [name, size]),
    [
      ['empty', 0],
      ['copy', BYTES.length]
    ]
  )
})

test('a UI deletes files and documents, and compacts with progress', async (t) => {
  const { ui } = await setUp(t)
  const room = await ui.rooms.create()
  const file = await room.files.save(BYTES)
  const doc = await room.doc('plan')
  doc.ydoc.getText().insert(0, 'text')
  await doc.flush()
  t.alike(await room.docs.list(), ['plan'])
  await Promise.all([room.docs.delete('plan'), room.files.delete(file)])
  await until(() => doc.ydoc.getText().length === 0, 'its copy to be emptied')
  const progress = []
  for (const space of [room, ui.identity])
    await space.compact({ onProgress: (p) => progress.push(p) })
  t.is(progress.filter(({ done, total }) => done === total).length >= 2, true)
  t.alike([await room.docs.list(), await room.files.list({ all: true })], [[], []])
})

test('a transfer that is cancelled or broken fails, and stores no file', async (t) => {
  const { ui } = await setUp(t)
  const room = await ui.rooms.create()
  const abort = new AbortController()
  async function* stalls() {
    yield BYTES
    abort.abort()
    await new Promise(() => {})
  }
  async function* breaks() {
    yield BYTES
    throw new Error('The camera was unplugged')
  }
  t.is((await failure(room.files.save(stalls(), { signal: abort.signal }))).code, 'ABORT')
  t.ok(/unplugged/.test((await failure(room.files.save(breaks()))).message))
  t.alike(await room.files.list({ all: true }), [])

  const reading = new AbortController()
  const stream = room.files.createReadStream(await room.files.save(BYTES), {
    signal: reading.signal
  })
  const read = async () => {
    for await (const _ of stream) reading.abort()
  }
  t.is((await failure(read)).code, 'ABORT')
})

test('a UI cannot make the worker read a path', async (t) => {
  const { cero, ui } = await setUp(t)
  const path = `${await tmp(t)}/secret.txt`
  fs.writeFileSync(path, 'secret')
  const room = await ui.rooms.create()
  t.is((await failure(room.files.save(path))).code, 'INVALID_ARGUMENT')
  t.is((await failure(room.files.save([[path, {}]]))).code, 'INVALID_ARGUMENT')

  const link = rawLink(cero)
  const handle = await link.call({ handle: 0, name: 'rooms.open' }, [room.id])
  const save = { handle, name: 'files.save' }
  t.is((await failure(link.call(save, [path]))).code, 'INVALID_ARGUMENT')
  link.listeners.set(1000, { pull: async () => ({ value: path }) })
  t.is((await failure(link.call(save, [{}], 0, 1000))).code, 'INVALID_ARGUMENT')
  t.alike(await room.files.list({ all: true }), [])
})

test('two windows and a peer edit one text', async (t) => {
  const { net, cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  const bob = await net.peer(spec)
  const his = await bob.rooms.pair((await room.invites.create()).invite)
  const first = await room.text('notes')
  first.applyDiff('middle')
  await first.flush()

  const window = await open(t, cero)
  const second = await (await window.ui.rooms.open(room.id)).text('notes')
  t.is(second.toString(), 'middle', 'it opens with its content')
  const third = await his.text('notes')
  await until(() => third.toString() === 'middle')

  const seen = first.subscribe()
  second.insertBefore(0, '🙂 ')
  third.insertAfter(5, ' end')
  for await (const text of seen) if (text === '🙂 middle end') break
  await until(() => [second, third].every((text) => text.toString() === '🙂 middle end'))
})

test('edits to a document outlive the UI that made them', async (t) => {
  const { cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  const doc = await room.doc('page')
  doc.ydoc.getArray('list').push(['closed'])
  await doc.close()
  t.is((await failure(doc.flush())).code, 'CLOSED')

  const reopened = await room.doc('page')
  reopened.ydoc.getArray('list').push(['never flushed'])
  await ui.close()
  await cero.rooms.close(await cero.rooms.open(room.id))
  const { ydoc } = await (await cero.rooms.open(room.id)).doc('page')
  t.alike(ydoc.getArray('list').toArray(), ['closed', 'never flushed'])
})

test("a reader's edit is refused", async (t) => {
  const { net, ui } = await setUp(t)
  const alice = await net.peer(spec)
  const hers = await alice.rooms.create()
  const room = await ui.rooms.pair((await hers.invites.create({ role: 'reader' })).invite)
  const doc = await room.doc('page')
  doc.ydoc.getMap('map').set('key', 'value')
  t.is((await failure(doc.flush())).code, 'PERMISSION_DENIED')
  await until(() => doc.ydoc.getMap('map').size === 0, 'the edit to leave the copy')
  const { ydoc } = await hers.doc('page')
  ydoc.getMap('map').set('key', 'hers')
  await until(() => doc.ydoc.getMap('map').get('key') === 'hers')
  const text = await room.text('notes')
  const edit = async () => {
    text.applyDiff('mine')
    await text.flush()
  }
  t.is((await failure(edit)).code, 'PERMISSION_DENIED')
})

test("a UI that keeps typing while a removed member's edit is undone ends like its worker", async (t) => {
  const { net, cero, ui, far } = await setUp(t)
  const alice = await net.peer(spec)
  const bob = await net.peer(spec)
  const hers = await alice.rooms.create()
  const { invite } = await hers.invites.create({ uses: 2 })
  const [room, his] = [await ui.rooms.pair(invite), await bob.rooms.pair(invite)]
  const text = await room.text('notes')
  text.applyDiff('start')
  await text.flush()
  await net.settle()

  await net.disconnect(alice)
  await hers.members.delete(bob.id)
  const doomed = await his.text('notes')
  doomed.insertAfter(4, ' BOB')
  await until(() => text.toString() === 'start BOB')

  // These keystrokes are still on the wire when the worker takes Bob's edit out.
  far.pause()
  const own = await cero.rooms.open(room.id)
  await net.connect(alice)
  let typed = 0
  await until(async () => {
    text.insertBefore(0, '.')
    typed++
    return (await own.members.count()) === 2
  })
  await net.settle()
  await (await own.text('notes')).flush()
  far.resume()
  await text.flush()
  await net.settle()
  const others = [await hers.text('notes'), await own.text('notes')]
  await until(() => others.every((other) => other.toString() === text.toString()))
  t.ok(text.toString().startsWith(`${'.'.repeat(typed)}start`), 'no keystroke is lost')
})
