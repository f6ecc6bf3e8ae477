import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import test from 'brittle'
import { build } from 'cero/build'
import { board } from '../helpers/board.js'
import { tmp } from '../helpers/index.js'
import { optional, required, SAMPLES } from '../helpers/schema.js'

function room({ register }) {
  register.type({ name: 'mood', enum: ['glad', 'sad'], strings: true })
  register.type({
    name: 'message',
    fields: [
      required('id', 'string'),
      required('text', 'string'),
      optional('time', 'uint'),
      optional('mood', 'mood'),
      optional('replies', 'message', { array: true })
    ]
  })
  register.collection({ name: 'messages', schema: '@chat/message', key: ['id'] })
  register.index({ name: 'by-time', collection: '@chat/messages', key: ['time'] })
  register.dispatch({ name: 'message', requestType: '@chat/message' })
}

function identity({ register }) {
  register.type({ name: 'draft', fields: [required('id', 'string')] })
  register.collection({ name: 'drafts', schema: 'draft', key: ['id'] })
  register.dispatch({ name: 'draft', requestType: 'draft' })
}

function local({ register }) {
  register.type({ name: 'point', fields: [required('x', 'int'), required('y', 'int')] })
  register.type({ name: 'tree', fields: [] })
  register.type({ name: 'colour', enum: ['"red"\n'], strings: true })
  register.type({ name: 'level', enum: ['low'] })
  register.type({ name: 'title', alias: 'string' })
  register.type({ name: 'path', array: true, type: 'point' })
  register.type({ name: 'scores', record: true, key: 'string', value: 'uint' })
  register.type({ name: 'all', fields: Object.keys(SAMPLES).map((type) => optional(type, type)) })
  register.collection({ name: 'points', schema: 'point', key: ['x', 'y'] })
}

function rpc({ register }) {
  register.method({ name: 'count', request: 'string', response: 'uint' })
}

/** Compiles an app against the package, and checks that exactly the `wrong` lines fail. */
async function compiles(t, { right, wrong }) {
  const dir = await tmp(t)
  build(`${dir}/spec`, 'chat', { room, identity, local, rpc })
  build(`${dir}/board`, 'board', { room: board, local: board })
  fs.cpSync('test/fixtures/format-1/spec', `${dir}/released`, { recursive: true })
  fs.mkdirSync(`${dir}/node_modules`)
  fs.symlinkSync(path.resolve('.'), `${dir}/node_modules/cero`, 'junction')
  const lines = [...right, ...wrong]
  fs.writeFileSync(`${dir}/app.mts`, lines.join('\n'))
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    target: 'esnext',
    types: []
  }
  fs.writeFileSync(`${dir}/tsconfig.json`, JSON.stringify({ compilerOptions, files: ['app.mts'] }))
  const tsc = [path.resolve('node_modules/typescript/bin/tsc'), '--pretty', 'false']
  const { stdout } = spawnSync(process.execPath, tsc, {
    cwd: dir,
    encoding: 'utf8',
    timeout: 120_000
  })
  const failed = stdout
    .split('\n')
    .filter((line) => /^\S/.test(line))
    .map((line) => lines[/^app\.mts\((\d+),/.exec(line)?.[1] - 1] ?? line)
  t.alike([...new Set(failed)], wrong)
}

test('a spec declares its rows, keys, operations and methods', { timeout: 150_000 }, (t) =>
  compiles(t, {
    right: [
      "import type { AnySpec, TypesOf } from './node_modules/cero/dist/lib/schema/spec.js'",
      "import { build } from 'cero/build'",
      "import spec, { type LocalTypes, type RpcTypes } from './spec/index.js'",
      'spec satisfies AnySpec',
      'type Room = TypesOf<typeof spec.room>',
      "type Messages = Room['collections']['messages']",
      "declare const row: Room['collections']['@chat/messages']['row']",
      'row.time satisfies number | null',
      "row satisfies Messages['input']",
      "void ({ id: '', text: '', replies: [{ id: '', text: '' }] } satisfies Room['actions']['message'])",
      "void (['id', { id: '' }, row] satisfies Messages['key'][])",
      "void (['by-time', '@chat/by-time'] satisfies Messages['index'][])",
      "void ({ x: 1, y: 2 } satisfies LocalTypes['collections']['points']['key'])",
      "void ({ request: '', response: 1 } satisfies RpcTypes['count'])",
      "build('spec', 'app', { rpc: ({ register }) => register.method({ name: 'ping' }) })"
    ],
    wrong: [
      'row.time satisfies number',
      "void ({ id: '' } satisfies Messages['input'])",
      "void ({ id: '', text: '', txet: 1 } satisfies Messages['input'])",
      "void ({ id: '', text: '', mood: 'calm' } satisfies Messages['input'])",
      "void (1 satisfies Messages['key'])",
      "void ('by-text' satisfies Messages['index'])",
      "void ({ x: 1 } satisfies LocalTypes['collections']['points']['key'])",
      "void (1 satisfies RpcTypes['count']['request'])",
      "type Points = Room['collections']['points']",
      "build('spec', 'app', ({ register }) => register.method({ name: 'ping' }))"
    ]
  })
)

test('the classes take their types from the spec', { timeout: 150_000 }, (t) =>
  compiles(t, {
    right: [
      "import { Cero, Identity, Local, Room, type Member } from 'cero'",
      "import { createTestnet } from 'cero/testing'",
      "import spec from './spec/index.js'",
      "await using cero = new Cero('dir', spec, { handlers: { message: (data, { db }) => db.collection('messages').put(data), '@chat/draft': (data) => data.id.length } })",
      "const room = await cero.rooms.create({ name: 'Club' })",
      "await room.collection('messages').put({ id: 'a', text: 'hi' })",
      "await room.collection('@chat/messages').update('a', { time: null })",
      "void ((await room.collection('messages').list({ index: 'by-time' }))[0].text satisfies string)",
      "await room.dispatch('@chat/message', { id: 'a', text: 'hi' })",
      "await cero.collection('drafts').delete('a')",
      "await cero.local.collection('points').get({ x: 1, y: 2 })",
      'for await (const members of room.members.subscribe()) members satisfies Member[]',
      "cero.on('rooms:added', ({ roomId }) => roomId.length)",
      'const local = new Local(null, spec.local, { store: {} })',
      'const identity = new Identity({}, spec.identity, { local })',
      "await new Room({}, spec.room, identity, { local }).collection('messages').count()",
      "await (await Room.pair({}, spec.room, cero.identity, '').resolve()).dispatch('message', { id: '', text: '' })",
      "await (await new Cero('dir').rooms.create()).collection('any').put({ any: 1 })",
      'const net = await createTestnet()',
      "await (await net.peer(spec)).dispatch('draft', { id: '' })",
      'await net.disconnect(cero)'
    ],
    wrong: [
      "await room.collection('messages').put({ txet: 1 })",
      "room.collection('mesages')",
      "room.collection('drafts')",
      "await room.collection('messages').update('a', { text: 1 })",
      "await room.collection('messages').list({ index: 'by-text' })",
      "await room.dispatch('mesage', { id: 'a', text: 'hi' })",
      "await room.dispatch('message', { id: 'a' })",
      "await room.members.set('id', { role: 'king' })",
      "new Cero('dir', spec, { handlers: { mesage() {} } })",
      "cero.on('rooms:add', () => {})",
      'room.space'
    ]
  })
)

test('the client and the hooks take their types from the spec', { timeout: 150_000 }, (t) =>
  compiles(t, {
    right: [
      "import { Cero, type Member } from 'cero'",
      "import { CeroProvider, useRoom, useSubscription } from 'cero/react'",
      "import { connect, serve, type Duplex } from 'cero/rpc'",
      "import spec from './spec/index.js'",
      'declare const stream: Duplex',
      "const cero = new Cero('dir', spec)",
      'serve(cero, stream, { methods: { count: async (name, { signal }) => name.length + +signal.aborted } })',
      'const ui = connect(stream, spec)',
      "void ((await ui.call('count', 'a')) satisfies number)",
      'const room = await ui.rooms.create()',
      "void ((await room.collection('messages').list({ index: 'by-time' }))[0].text satisfies string)",
      "await ui.local.collection('points').get({ x: 1, y: 2 })",
      "await room.files.save(new File([], 'a'))",
      "void (await room.text('notes')).applyDiff('')",
      "ui.on('rooms:added', ({ roomId }) => roomId.length)",
      'void [CeroProvider({ cero }), CeroProvider({ cero: ui })]',
      'useSubscription(() => room.members.subscribe(), []).data satisfies Member[] | undefined',
      "useRoom<typeof cero>('id').room?.collection('messages')",
      "await (await connect(stream).rooms.open('id')).collection('any').put({ any: 1 })"
    ],
    wrong: [
      'serve(cero, stream, { methods: { count: (name) => name } })',
      'serve(cero, stream, { methods: { cuont: () => 1 } })',
      "await ui.call('count', 1)",
      "await ui.call('count')",
      "await room.collection('messages').put({ txet: 1 })",
      "await room.files.save('/a/path')",
      'ui.seed.get() satisfies string',
      'ui.identity.signature',
      "useRoom<typeof ui>('id').room?.collection('mesages')"
    ]
  })
)

test(
  'queries are checked, and `include` changes the type of the result',
  { timeout: 150_000 },
  (t) =>
    compiles(t, {
      right: [
        "import { Cero, type CollectionQuery, type RoomOf } from 'cero'",
        "import { build } from 'cero/build'",
        "import { connect, type Duplex } from 'cero/rpc'",
        "import spec, { type RoomTypes } from './board/index.js'",
        "import chat from './spec/index.js'",
        "import released from './released/index.js'",
        "const room = await new Cero('dir', spec).rooms.create()",
        "const [cards, columns] = [room.collection('cards'), room.collection('columns')]",
        "const [card] = await cards.list({ where: { column: 'a', points: { gte: 3, in: [null] }, tags: { has: 'a' }, title: { prefix: 'a' }, note: null }, search: 'a', orderBy: { points: 'desc' }, include: { column: true, blockers: { include: { column: true } } } })",
        'void [card.column?.name, card.blockers?.[0]?.column?.name, card.title.length]',
        "void ((await cards.list({ orderBy: 'points', after: card }))[0].column satisfies string | null)",
        "void (await columns.list({ include: { cards: { orderBy: 'points', limit: 3, where: { points: 1 } } } }))[0].cards[0].title",
        "await cards.list({ index: 'by-points', gte: 3, lt: { points: 4 }, gt: await cards.get('a') })",
        "await cards.count({ index: 'by-tag', gte: 'bug' })",
        "await room.collection('stock').list({ gte: 1, lt: { shop: 2 } })",
        "const query: CollectionQuery<RoomTypes['collections']['cards']> = { index: 'by-points', gte: 3 }",
        'void (await cards.list(query))[0].title',
        'for await (const { added } of cards.watch({ include: { column: true } })) added[0].column?.name',
        "await cards.move((await cards.add({ title: 'a' })).id, { after: 'b' })",
        "void ((await room.transaction(async (db) => db.collection('cards').count())) satisfies number)",
        "void new Blob([await room.files.get('id')])",
        'declare const stream: Duplex',
        "const remote = await connect(stream, spec).rooms.open('id')",
        "void (await remote.collection('cards').list({ include: { column: true } }))[0].column?.name",
        "void new Blob([await remote.files.get('id')])",
        "const both = async (one: RoomOf<typeof spec>) => [(await one.sync.status()).state, (await one.collection('cards').list())[0].title, one.on('update', () => {})]",
        'void [both(room), both(remote)]',
        'void ((one: RoomOf<typeof spec>) => connect(stream, spec).rooms.release(one))',
        "void ((one: RoomOf<typeof spec>) => [one.files.save(new Blob([])), one.files.save([[new Blob([]), { name: 'a' }]])])",
        "new Cero('dir', chat, { handlers: { message: (data, { db }) => db.insert('messages', data) } })",
        "await (await new Cero('dir').rooms.create()).collection('any').list({ where: { a: { gt: 1 } }, orderBy: 'a', include: { b: true }, gte: 1 })",
        "await (await new Cero('dir', released).rooms.create()).collection('messages').list({ gte: 'a', limit: 1 })",
        "build('spec', 'app', ({ register }) => register.type({ name: 'a', fields: [{ name: 'a', type: 'uint8' }, { name: 'b', type: 'data' }, { name: 'c', type: '@app/number' }, { name: 'd', type: String(1) }] }))"
      ],
      wrong: [
        "await cards.list({ where: { titel: 'a' } })",
        "await cards.list({ where: { points: '3' } })",
        "await cards.list({ where: { points: { prefix: '3' } } })",
        "await cards.count({ where: { tags: 'bug' } })",
        "await cards.list({ orderBy: 'tags' })",
        "await cards.list({ orderBy: { points: 'down' } })",
        "await cards.list({ index: 'by-points', gte: '3' })",
        "await cards.list({ index: 'by-points', gte: { pionts: 3 } })",
        'await cards.list({ gte: 3 })',
        'await cards.list({ include: { title: true } })',
        'await cards.list({ include: { column: true, colunm: true } })',
        'await columns.list({ include: { cards: { where: { points: 1, titel: 1 } } } })',
        "await columns.list({ include: { cards: { where: { points: '1' } } } })",
        'void (await cards.list())[0].column?.name',
        'void card.column.name',
        "await cards.add({ titel: 'a' })",
        "await cards.move('a', 'top')",
        "await room.transaction((db) => db.collection('cards').put({ id: 1 }))",
        "await remote.collection('cards').list({ where: { titel: 'a' } })",
        "void ((one: RoomOf<typeof spec>) => one.collection('messages'))",
        "new Cero('dir', chat, { handlers: { message: (data, { db }) => db.insert('messages', { id: data.id }) } })",
        "new Cero('dir', chat, { handlers: { message: (_, { db }) => db.collection('messages').put({ id: 1 }) } })",
        "build('spec', 'app', ({ register }) => register.type({ name: 'a', fields: [{ name: 'a', type: 'uint' }, { name: 'b', type: 'strng' }] }))",
        "build('spec', 'app', ({ register }) => register.type({ name: 'a', alias: 'number' }))",
        "build('spec', 'app', ({ register }) => register.type({ name: 'a', fields: [{ name: 'a', type: 'uint33' }] }))"
      ]
    })
)
