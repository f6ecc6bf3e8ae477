import fs from '#fs'
import test from 'brittle'
import { build } from 'cero/build'
import { appModel, compileRpc } from '../../../dist/lib/schema/index.js'
import { tmp } from '../../helpers/index.js'
import { optional, required, thrown } from '../../helpers/schema.js'

const contents = (dir) =>
  Object.fromEntries(
    fs.readdirSync(dir).map((name) => [name, fs.readFileSync(`${dir}/${name}`, 'utf8')])
  )

/** The definitions of a small app, after `change` has had its way with them. */
function chat(change = () => {}) {
  const fields = [required('id', 'string'), required('text', 'string'), optional('time', 'uint')]
  const app = {
    type: [
      { name: 'message', compact: false, fields },
      { name: 'mood', enum: ['glad', 'sad'] },
      { name: 'title', alias: 'string' }
    ],
    collection: [{ name: 'messages', schema: '@chat/message', key: ['id'] }],
    index: [{ name: 'by-time', collection: '@chat/messages', key: ['time'] }],
    dispatch: [{ name: 'message', requestType: '@chat/message' }]
  }
  change({ ...app, fields })
  return ({ register }) => {
    for (const [what, list] of Object.entries(app)) list.forEach(register[what])
  }
}

test('each form of build writes a spec that loads', async (t) => {
  const dir = await tmp(t)
  const load = async (name, ...args) => {
    t.is(build(`${dir}/${name}/spec`, ...args), undefined)
    const { spec, default: fallback } = await import(`${dir}/${name}/spec/index.js`)
    t.is(fallback, spec)
    const tables = ['local', 'identity', 'room'].map((scope) => appModel(spec[scope], scope).tables)
    return [...tables, compileRpc(spec.rpc)].map((map) => [...map.keys()].join())
  }
  t.alike(await load('none'), ['', '', '', ''])
  t.alike(await load('room', 'chat', chat()), ['', '', '@chat/messages', ''])
  const rpc = ({ register }) => register.method({ name: 'ping' })
  t.alike(await load('all', 'chat', { local: chat(), identity: chat(), rpc }), [
    '@chat/messages',
    '@chat/messages',
    '',
    '@chat/ping'
  ])
})

test('a rebuild is the same to the byte, wherever it is and whatever came before', async (t) => {
  const dir = await tmp(t)
  const grown = chat(({ fields, type, index, collection }) => {
    fields.push(optional('mood', 'mood'))
    type[1].enum.push('calm')
    type.reverse()
    index[0].key = ['mood']
    collection.unshift({ name: 'drafts', schema: 'message', key: ['id'] })
  })
  build(`${dir}/a`, 'chat', chat())
  build(`${dir}/a`, 'chat', grown)
  const first = contents(`${dir}/a`)
  build(`${dir}/a`, 'chat', grown)
  build(`${dir}/b`, 'chat', grown)
  t.alike(contents(`${dir}/a`), first)
  t.alike(contents(`${dir}/b`), first)
  t.alike(Object.keys(first).toSorted(), ['index.d.ts', 'index.js', 'package.json', 'schema.json'])
})

function refuses(t, dir, cases) {
  const before = contents(dir)
  for (const [change, type, field] of cases) {
    const { code, details, message } = thrown(() => build(dir, 'chat', chat(change)))
    t.alike(
      [code, details.type, details.field],
      ['INVALID_ARGUMENT', `@chat/${type}`, field],
      message
    )
    t.ok(message.includes(type) && message.includes(field ?? ''))
  }
  t.alike(contents(dir), before, 'no file changed')
}

test('a change that would break stored data is refused', async (t) => {
  const dir = await tmp(t)
  build(dir, 'chat', chat())
  refuses(t, dir, [
    [({ fields }) => fields.splice(1, 1), 'message', 'text'],
    [({ fields }) => (fields[1].name = 'body'), 'message', 'text'],
    [({ fields }) => (fields[1].type = 'buffer'), 'message', 'text'],
    [({ fields }) => (fields[1].array = true), 'message', 'text'],
    [({ fields }) => (fields[1].required = false), 'message', 'text'],
    [({ fields }) => (fields[2].required = true), 'message', 'time'],
    [({ fields }) => fields.reverse(), 'message', 'id'],
    [({ fields }) => fields.push(required('from', 'string')), 'message', 'from'],
    [({ type }) => type[1].enum.reverse(), 'mood'],
    [({ type }) => (type[1].strings = true), 'mood'],
    [({ type }) => (type[2].alias = 'uint'), 'title'],
    [({ type }) => type.pop(), 'title'],
    [({ collection }) => collection[0].key.push('text'), 'messages'],
    [({ collection, index }) => collection.pop() && index.pop(), 'messages'],
    [({ dispatch }) => dispatch.pop(), 'message']
  ])
  t.is(thrown(() => build(dir, 'other')).details.type, '@chat/messages')

  fs.unlinkSync(`${dir}/schema.json`)
  build(dir)
  t.absent(contents(dir)['index.js'].includes('@chat'), 'without schema.json it starts afresh')
})

test('a wrong definition is refused', async (t) => {
  refuses(t, await tmp(t), [
    [({ fields }) => (fields[1].type = 'strnig'), 'message', 'text'],
    [({ fields }) => (fields[1].requried = true), 'message', 'text'],
    [({ fields }) => (fields[1].required = 'yes'), 'message', 'text'],
    [({ fields }) => fields.push(fields[1]), 'message', 'text'],
    [({ fields }) => (fields[0].required = false), 'messages', 'id'],
    [({ fields }) => (fields[2].type = 'json'), 'by-time', 'time'],
    [({ type }) => type.push(type[1]), 'mood'],
    [({ type }) => type[1].enum.push('sad'), 'mood'],
    [({ type }) => (type[2].alias = 'title'), 'title'],
    [({ type }) => type.push({ name: 'map', record: true, key: 'uint', value: 'uint' }), 'map'],
    [({ collection }) => (collection[0].key = ['nope']), 'messages', 'nope'],
    [({ collection }) => (collection[0].key = 'id'), 'messages'],
    [({ collection }) => (collection[0].write = 'anyone'), 'messages'],
    [({ collection }) => (collection[0].schema = '@cero/setting'), 'messages'],
    [({ index }) => (index[0].collection = 'nope'), 'by-time'],
    [({ dispatch }) => (dispatch[0].requestType = 'string'), 'message']
  ])
})

test('wrong arguments are refused', async (t) => {
  const dir = await tmp(t)
  const calls = [
    [],
    [''],
    [dir, 'cero', chat()],
    [dir, 'local'],
    [dir, 'a/b'],
    [dir, chat()],
    [dir, 'chat', { rooms: chat() }],
    [dir, 'chat', { room: {} }],
    [dir, 'chat', { rpc: chat() }],
    [dir, 'chat', async () => {}],
    [dir, 'chat', chat(({ fields }) => (fields[1].name = '__proto__'))]
  ]
  for (const args of calls) t.is(thrown(() => build(...args)).code, 'INVALID_ARGUMENT')
  t.alike(contents(dir), {})
})

test('files that build did not write are left alone', async (t) => {
  const foreign = [
    ['index.js', 'console.log("my app")'],
    ['package.json', '{ "name": "my-app" }'],
    ['schema.json', '{ "version": 1, "schema": [] }'],
    ['schema.json', '<<<<<<< HEAD']
  ]
  for (const [name, text] of foreign) {
    const dir = await tmp(t)
    fs.writeFileSync(`${dir}/${name}`, text)
    t.ok(thrown(() => build(dir)).details.file.endsWith(name))
    t.alike(contents(dir), { [name]: text })
  }
})

test('a write that fails leaves the last build whole', async (t) => {
  const dir = await tmp(t)
  build(dir, 'chat', chat())
  const before = contents(dir)
  fs.mkdirSync(`${dir}/index.js.tmp`)
  const grown = chat(({ fields }) => fields.push(optional('more', 'uint')))
  t.is(thrown(() => build(dir, 'chat', grown)).name, 'CeroError')
  fs.rmdirSync(`${dir}/index.js.tmp`)
  t.alike(contents(dir), before)
})
