import fs from '#fs'
import * as Y from '#yjs'
import b4a from 'b4a'
import test from 'brittle'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { IMPORT_ROW } from '../../../dist/lib/data/rules/import-rule.js'
import { ids, refuses, testnet } from '../../helpers/app.js'
import { board, boardStory, offlineBoard } from '../../helpers/board.js'
import { AbortController, tmp } from '../../helpers/index.js'
import { optional, required, sampleTypes, SAMPLES } from '../../helpers/schema.js'

const VALUES = {
  ...SAMPLES,
  float64: [...SAMPLES.float64, -0],
  any: [...SAMPLES.any, NaN, -0, { $bytes: 'AA==' }, { $object: { $number: 'NaN' } }],
  json: [...SAMPLES.json, { $bytes: 'AA==' }, 'NaN']
}

const spec = defineSpec('app', {
  room({ register }) {
    board({ register })
    sampleTypes(register)
    const fields = Object.keys(VALUES).flatMap((type) => [
      optional(type, type),
      optional(`${type}s`, type, { array: true })
    ])
    register.type({ name: 'sample', fields: [required('n', 'uint'), ...fields] })
    register.collection({ name: 'samples', schema: 'sample', key: ['n'], write: 'handlers' })
    register.dispatch({ name: 'sample', requestType: 'sample' })
  }
})
const handlers = { sample: (row, { db }) => db.collection('samples').put(row) }
const read = (dir, name) => fs.readFileSync(`${dir}/${name}`, 'utf8')
const linesIn = (dir, name) =>
  read(dir, name)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))

test('an export can be read without Cero, and its import is the same room', async (t) => {
  const net = await testnet(t)
  const [cero, dir] = [await net.peer(spec, { handlers }), `${await tmp(t)}/new/export`]
  const room = await cero.rooms.create({
    name: 'Plans',
    avatar: b4a.from([0, 255]),
    meta: { a: 1 }
  })
  const samples = Object.entries(VALUES).flatMap(([type, values]) => [
    ...values.map((value) => ({ [type]: value })),
    { [`${type}s`]: values }
  ])
  await Promise.all(samples.map((fields, n) => room.dispatch('sample', { n, ...fields })))
  const picture = await room.files.save(b4a.alloc(200_000, 7), { name: 'a.png' })
  await room.files.save(b4a.alloc(0))
  const cards = room.collection('cards')
  await Promise.all(
    Array.from({ length: 450 }, (_, i) => cards.put({ id: `c${i}`, title: 'Tea\n\u2028' }))
  )
  await cards.add({ title: 'Picture', note: picture.id }, 'first')
  await room.settings.set('theme', { dark: null })
  await room.setCounter('visits', 3)
  ;(await room.text('notes')).applyDiff('Some text')
  const { ydoc } = await room.doc('page')
  ydoc.getMap('map').set('list', Y.Array.from([1, 'two']))
  ydoc.getXmlFragment('body').insert(0, [new Y.XmlElement('p')])

  ;(await room.doc('unreadable')).ydoc.getArray('list').push([new Y.XmlText('a'), null])

  const progress = new Map()
  const onProgress = ({ stage, done, total }) => progress.set(stage, done === total)
  await room.export(dir, { onProgress })
  t.alike(Object.fromEntries(progress), { rows: true, docs: true, files: true })
  t.alike(ids(linesIn(dir, 'rows/cards.jsonl')), ids(await cards.list()))
  t.alike(linesIn(dir, 'settings.jsonl'), [{ key: 'theme', value: { dark: null } }])
  t.is(linesIn(dir, 'docs.jsonl')[2].readable, null)
  t.is(read(dir, 'docs/0001-notes.txt'), 'Some text')
  t.alike(JSON.parse(read(dir, 'docs/0002-page.json')), {
    map: { list: [1, 'two'] },
    body: '<p></p>'
  })
  t.is(fs.statSync(`${dir}/files/0001-a.png`).size, 200_000)

  const bob = await net.peer(spec, { handlers })
  progress.clear()
  const copy = await bob.rooms.import(dir, { onProgress })
  t.alike(Object.fromEntries(progress), { checking: false, rows: true, docs: true, files: true })
  const member = await cero.rooms.pair((await copy.invites.create({ role: 'admin' })).invite)
  const files = await member.files.list({ all: true })
  const stateOf = async (one) => ({
    profile: await one.profile.get(),
    samples: await one.collection('samples').list(),
    cards: (await one.collection('cards').list()).slice(1),
    settings: await one.settings.list(),
    visits: await one.getCounter('visits'),
    text: String(await one.text('notes')),
    map: (await one.doc('page')).ydoc.getMap('map').toJSON(),
    files: (await one.files.list({ all: true })).map(({ name, mimetype, size }) => [
      name,
      mimetype,
      size
    ])
  })
  t.alike(await stateOf(member), await stateOf(room))
  t.ok(
    Object.is(
      (await member.collection('samples').list({ where: { float64: 0 } })).at(-1).float64,
      -0
    )
  )
  t.is(
    (await member.collection('cards').list({ limit: 1 }))[0].note,
    files[0].id,
    'a row names the new file'
  )
  t.ok(b4a.equals(await member.files.get(files[0]), b4a.alloc(200_000, 7)))

  t.is(
    (await copy.log.list({ name: 'samples:put' })).length,
    samples.length,
    'the log lists what was imported'
  )
  const forged = b4a.concat([b4a.from([12]), b4a.from('@app/samples'), b4a.from([2, 0, 0])])
  await refuses(t, member.space.write(IMPORT_ROW, forged), 'PERMISSION_DENIED', { needed: 'owner' })
})

test('no name from a room leads out of the directory, or takes the place of another', async (t) => {
  const { cero, room } = await offlineBoard(t)
  const base = await tmp(t)
  const names = [
    '../../up',
    '/etc/up',
    '..\\..\\up',
    '..',
    'a\0b',
    'CON',
    'same',
    'SAME',
    'x.',
    '😀'.repeat(900),
    `${'é'.repeat(900)}.txt`,
    'a\u202eb\x1b'
  ]
  for (const name of names) {
    await room.files.save(b4a.from(name), { name })
    ;(await room.text(name)).applyDiff('text')
  }
  await room.export(`${base}/export`)
  t.alike(fs.readdirSync(base), ['export'])
  const written = ['files', 'docs'].flatMap((folder) => fs.readdirSync(`${base}/export/${folder}`))
  t.is(written.length, 3 * names.length)
  t.alike(
    written.filter((name) => !/^\d{4}[\p{L}\d._-]*$/u.test(name) || name.endsWith('.')),
    []
  )
  const copy = await cero.rooms.import(`${base}/export`)
  t.alike(
    (await copy.files.list()).map(({ name }) => name),
    names
  )
  t.alike(await copy.docs.list(), await room.docs.list())
})

test('an export is of one moment, overwrites nothing, and is not imported if it was stopped', async (t) => {
  const { cero, room, cards, columns } = await offlineBoard(t)
  const base = await tmp(t)
  await cards.put({ id: 'a', title: '' })
  await columns.put({ id: 'a', name: '' })
  let deleting
  await room.export(`${base}/whole`, { onProgress: () => (deleting ??= cards.delete('a')) })
  await deleting
  t.is(linesIn(`${base}/whole`, 'rows/cards.jsonl').length, 1)
  for (const dir of [`${base}/whole`, `${base}/whole/room.json`, '', null])
    await refuses(t, room.export(dir), 'INVALID_ARGUMENT', { field: 'dir' })

  const stop = () => {
    const controller = new AbortController()
    return {
      signal: controller.signal,
      onProgress: ({ stage }) => stage === 'rows' && controller.abort()
    }
  }
  await refuses(t, room.export(`${base}/half`, stop()), 'ABORT')
  await refuses(t, cero.rooms.import(`${base}/half`), 'INVALID_ARGUMENT', { field: 'dir' })
  await refuses(t, cero.rooms.import(`${base}/whole`, stop()), 'ABORT')
  await refuses(t, cero.rooms.import(`${base}/none`), 'NOT_FOUND', { field: 'dir' })
  t.is(await cero.rooms.count(), 1)
})

test('files are fetched from peers, and one that nobody has costs only itself', async (t) => {
  const { net, peers, rooms, cards } = await boardStory(t, ['reader'])
  const base = await tmp(t)
  await cards[0].put({ id: 'a', title: '' })
  await rooms[0].files.save(b4a.from('here'), { name: 'a' })
  await net.settle()
  await rooms[1].export(`${base}/whole`)
  t.is(read(base, 'whole/files/0001-a'), 'here')

  const lost = await rooms[0].files.save(b4a.from('gone'))
  await net.settle()
  await peers[0].close()
  await rooms[1].space.until(() => rooms[1].sync.status().peers === 0, rooms[1].life)
  await refuses(t, rooms[1].export(`${base}/part`), 'TIMEOUT', { missing: [lost.id] })
  const copy = await peers[1].rooms.import(`${base}/part`)
  t.alike([(await copy.files.list()).length, await copy.collection('cards').count()], [1, 1])
})
