import fs from '#fs'
import test from 'brittle'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { AbortController, failure, tmp } from '../../helpers/index.js'
import { gather, restart } from '../../helpers/room.js'
import { sizeOf } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const BLOCK = 65536
const BYTES = randomBytes(20 * BLOCK + 123)
const codeOf = async (call) => (await failure(call)).code
const ids = (files) => files.map(({ id }) => id).toSorted()

async function collect(stream) {
  const parts = []
  for await (const part of stream) parts.push(part)
  return Buffer.concat(parts)
}

test('a file is saved from a buffer, a path, a stream or a batch', async (t) => {
  const [room] = (await gather(t)).rooms
  const progress = []
  const file = await room.files.save(BYTES, { name: 'a.PNG', onProgress: (p) => progress.push(p) })
  t.alike(Object.keys(file), ['id', 'key', 'name', 'mimetype', 'blob', 'size'])
  t.alike([file.name, file.mimetype, file.size], ['a.PNG', 'image/png', BYTES.length])
  t.alike(progress[0], { done: BLOCK, total: BYTES.length })
  t.alike(progress.at(-1), { done: BYTES.length, total: BYTES.length })

  const path = `${await tmp(t)}/résumé.pdf`
  fs.writeFileSync(path, BYTES)
  async function* uneven() {
    for (let at = 0; at < BYTES.length; at += 50_001) yield BYTES.subarray(at, at + 50_001)
  }
  const batch = await room.files.save([
    [path],
    [fs.createReadStream(path), { mimetype: 'x/y' }],
    [uneven(), { name: 'png' }]
  ])
  t.alike(
    batch.map(({ name, mimetype }) => [name, mimetype]),
    [
      ['résumé.pdf', 'application/pdf'],
      [null, 'x/y'],
      ['png', 'application/octet-stream']
    ]
  )
  for (const saved of [file, ...batch]) t.ok(BYTES.equals(await room.files.get(saved)))
  t.alike(ids(await room.files.list()), ids([file, ...batch]))

  for (const size of [0, 1, BLOCK, 16 * BLOCK]) {
    const bytes = BYTES.subarray(0, size)
    t.ok(bytes.equals(await room.files.get(await room.files.save(bytes))), `${size} bytes`)
  }
})

// Bare has no Blob of its own.
test('a file is saved from a Blob or a File', { skip: !globalThis.File }, async (t) => {
  const [{ files }] = (await gather(t)).rooms
  const totals = new Set()
  const saved = await files.save([
    [new File([BYTES], 'a.png'), { onProgress: ({ total }) => totals.add(total) }],
    [new Blob([BYTES], { type: 'x/y' })],
    [new File([], 'a.png', { type: 'x/y' }), { name: 'b', mimetype: 'x/z' }]
  ])
  t.alike(
    saved.map(({ name, mimetype, size }) => [name, mimetype, size]),
    [
      ['a.png', 'image/png', BYTES.length],
      [null, 'x/y', BYTES.length],
      ['b', 'x/z', 0]
    ]
  )
  t.alike([...totals], [BYTES.length])
  t.ok(BYTES.equals(await files.get(saved[0])))
})

test('only the id of a file object is trusted', async (t) => {
  const [room] = (await gather(t)).rooms
  const [file, other] = await room.files.save([[BYTES], [Buffer.from('other')]])
  t.ok(BYTES.equals(await room.files.get(file.id)))
  t.ok(BYTES.equals(await room.files.get(JSON.parse(JSON.stringify(file)))))
  t.ok(BYTES.equals(await room.files.get({ ...other, id: file.id })))
})

test('bad input is named, and leaves nothing behind', async (t) => {
  const { rooms, net, peers } = await gather(t)
  const [{ files, space }] = rooms
  const dir = await tmp(t)
  async function* breaks() {
    yield BYTES
    throw new Error('unplugged')
  }
  async function* strings() {
    yield 'text'
  }
  const abort = new AbortController()
  async function* stalls() {
    yield BYTES
    abort.abort()
    await new Promise(() => {})
  }
  t.is(await codeOf(files.save(`${dir}/missing`)), 'NOT_FOUND')
  t.is(await codeOf(files.save(fs.createReadStream(`${dir}/missing`))), 'NOT_FOUND')
  t.is(await codeOf(files.save(stalls(), { signal: abort.signal })), 'ABORT')
  t.ok(/unplugged/.test((await failure(files.save([[BYTES], [breaks()]]))).message))
  const bad = [[dir], [''], [null], [7], [[BYTES]], [strings()], [BYTES, { name: 1 }], [BYTES, 'a']]
  for (const args of bad) t.is(await codeOf(files.save(...args)), 'INVALID_ARGUMENT')
  t.alike(await files.list({ all: true }), [])
  t.alike(await space.extension('files').scan({ gte: '', lt: '\xff' }), [])

  await net.disconnect(peers[0])
  t.is(await codeOf(files.get(rooms[0].id)), 'NOT_FOUND')
  t.is(await codeOf(files.clear(rooms[0].id)), 'NOT_FOUND')
  t.is(await codeOf(files.get({})), 'INVALID_ARGUMENT')
  t.is(await codeOf(files.list({ al: true })), 'INVALID_ARGUMENT')
  for (const range of [{ start: -1 }, { end: 0.5 }, { start: 2, end: 1 }]) {
    t.is(await codeOf(() => files.createReadStream(rooms[0].id, range)), 'INVALID_ARGUMENT')
  }
})

test('a range fetches only its blocks, and a reader fetches but cannot save', async (t) => {
  const [hers, his] = (await gather(t, 'reader')).rooms
  const [file, empty] = await hers.files.save([[BYTES], [Buffer.alloc(0)]])
  const read = (range) => collect(his.files.createReadStream(file, range))
  t.ok(BYTES.subarray(BLOCK - 1, BLOCK + 1).equals(await read({ start: BLOCK - 1, end: BLOCK })))
  t.alike(await his.files.list(), [], 'a part of a file is not listed')
  t.is(await his.files.clear(file), 2 * BLOCK)

  const size = BYTES.length
  for (const [start, end] of [
    [0, 0],
    [5, 3 * BLOCK - 1],
    [size - 1],
    [size],
    [size + 9],
    [7, 2 * size]
  ]) {
    const expected = BYTES.subarray(start, (end ?? size) + 1)
    t.ok(expected.equals(await read({ start, end })), `from ${start} to ${end}`)
  }
  t.is((await his.files.get(empty)).length, 0)
  t.alike(ids(await his.files.list()), ids([file, empty]))
  t.is(await codeOf(his.files.save(BYTES)), 'PERMISSION_DENIED')
})

test('any holder serves a file, and with none the wait ends', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member', 'member')
  const [alices, bobs, carols] = rooms
  const file = await alices.files.save(BYTES)
  await net.settle()
  t.alike(await bobs.files.list(), [])
  t.alike(await bobs.files.list({ all: true }), [file])

  await net.disconnect(peers[0])
  const error = await failure(bobs.files.get(file, { timeout: 200 }))
  t.alike([error.code, error.details.id], ['TIMEOUT', file.id])
  const abort = new AbortController()
  const { signal } = abort
  const waits = [
    bobs.files.get(file, { signal }),
    collect(bobs.files.createReadStream(file, { signal }))
  ]
  setTimeout(() => abort.abort(), 50)
  t.alike(await Promise.all(waits.map(codeOf)), ['ABORT', 'ABORT'])

  await net.connect(peers[0])
  const progress = []
  t.ok(BYTES.equals(await bobs.files.get(file, { onProgress: (p) => progress.push(p) })))
  t.is(progress.length, 21)
  t.alike(progress.at(-1), { done: BYTES.length, total: BYTES.length })
  const length = 21
  t.alike(await alices.files.cores(), [{ key: file.key, length, held: true, saved: true }])
  t.alike(await bobs.files.cores(), [{ key: file.key, length, held: true, saved: false }])
  t.alike(await carols.files.cores(), [{ key: file.key, length, held: false, saved: false }])

  await peers[0].close()
  const [, again] = await restart(net, peers[1], bobs)
  t.alike(await again.files.list(), [file])
  t.ok(BYTES.equals(await carols.files.get(file)), 'Carol gets it from Bob')
})

test('clearing frees the disk, and the file can be fetched again', async (t) => {
  const { peers, rooms } = await gather(t, 'member')
  const [hers, his] = rooms
  const used = () => sizeOf(peers[0].dir)
  const large = randomBytes(8_000_000)
  const [first, second] = await hers.files.save([[large], [large]])
  await his.files.get(first)
  t.ok(used() > 16_000_000)

  t.is(await hers.files.clear(first), large.length)
  t.ok(used() < 10_000_000, `${used()} bytes are left`)
  t.is(await hers.files.clear(first), 0)
  t.alike(await hers.files.list(), [second])
  t.ok(large.equals(await hers.files.get(second)))
  t.ok(large.equals(await hers.files.get(first)), 'from Bob')

  t.is(await hers.files.clearAll(), 2 * large.length)
  t.ok(used() < 2_000_000, `${used()} bytes are left`)
  t.is((await hers.files.list({ all: true })).length, 2)
  await his.leave()
  t.is(await his.files.clearAll({ leaving: true }), large.length)
})

test('clearing and closing end the transfers under way', async (t) => {
  const { net, peers, rooms } = await gather(t, 'member')
  const [hers, his] = rooms
  const file = await hers.files.save(BYTES)
  const reading = his.files.createReadStream(file)[Symbol.asyncIterator]()
  await reading.next()
  await his.files.clear(file)
  t.is(await codeOf(collect({ [Symbol.asyncIterator]: () => reading })), 'ABORT')

  await net.disconnect(peers[0])
  let stalled
  const started = new Promise((resolve) => (stalled = resolve))
  async function* stalls() {
    yield BYTES
    await new Promise(() => stalled())
  }
  const codes = [his.files.get(file, { timeout: 0 }), his.files.save(stalls())].map(codeOf)
  await started
  const notes = (room) => room.space.extension('files').scan({ gte: '', lt: '\xff' })
  t.is((await notes(his)).length, 2)
  const [, again] = await restart(net, peers[1], his)
  t.alike(await Promise.all(codes), ['CLOSED', 'CLOSED'])
  t.is(await codeOf(his.files.list()), 'CLOSED')
  t.alike(await again.files.list(), [])
  t.alike(
    (await notes(again)).map(([id]) => id),
    [file.id],
    'the half-saved file is swept up'
  )
})
