import fs from '#fs'
import test from 'brittle'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { render } from '../../../dist/lib/build/write-spec.js'
import {
  appModel,
  builtinModel,
  compile,
  compileRpc,
  recordsModel
} from '../../../dist/lib/schema/index.js'
import { identity, local, records, room } from '../../../schema/builtin.js'
import { optional, refusal, required, thrown } from '../../helpers/schema.js'

const chat = (write) =>
  defineSpec('chat', {
    room({ register }) {
      for (const name of ['message', 'note', 'vote']) {
        register.type({ name, fields: [required('id', 'string')] })
        register.dispatch({ name, requestType: `@chat/${name}` })
      }
      register.collection({ name: 'messages', schema: '@chat/message', key: ['id'], write })
      register.collection({ name: 'notes', schema: '@chat/note', key: ['id'] })
      register.collection({ name: 'drafts', schema: '@chat/note', key: ['id'] })
    },
    rpc({ register }) {
      register.type({ name: 'query', fields: [optional('text', 'string')] })
      register.method({ name: 'search', request: 'query', response: 'uint' })
      register.rpc({ name: 'ask', request: { name: '@chat/query', stream: false } })
    }
  })

test('spec/ is up to date: `npm run spec` writes it', (t) => {
  const specs = {
    builtin: defineSpec('cero', { local, identity, room }),
    records: defineSpec('local', { local: records })
  }
  for (const [dir, spec] of Object.entries(specs)) {
    for (const [name, text] of render(spec)) {
      t.ok(fs.readFileSync(`spec/${dir}/${name}`, 'utf8') === text, `spec/${dir}/${name}`)
    }
  }
})

test('names are short or full, and an app cannot name what is built in', (t) => {
  const model = appModel(chat('author'), 'room')
  t.is(model.table('messages'), model.tables.get('@chat/messages'))
  t.is(model.table('@chat/messages').write, 'author')
  t.is(model.table('notes').write, 'member')
  for (const name of ['nope', '@cero/settings', 'settings', 'constructor']) {
    t.is(thrown(() => model.table(name)).code, 'NOT_FOUND')
    t.is(thrown(() => model.action(name)).code, 'NOT_FOUND')
    t.is(thrown(() => model.table('notes').index(name)).code, 'NOT_FOUND')
  }
  t.is(thrown(() => model.table()).code, 'INVALID_ARGUMENT')
  t.is(builtinModel('room').table('settings').name, '@cero/settings')
  t.is(recordsModel().table('rooms').name, '@local/rooms')
})

test('an operation has a collection only if exactly one has its type', (t) => {
  const model = compile(chat().room)
  t.is(model.action('message').table, model.table('messages'))
  t.is(model.action('note').table, null)
  t.is(model.action('vote').table, null)
})

test('a spec is compiled once, and its signature follows its content', (t) => {
  const spec = chat()
  t.is(appModel(spec, 'room'), compile(spec.room))
  t.is(compile(chat().room).signature, compile(spec.room).signature)
  t.not(compile(chat('admin').room).signature, compile(spec.room).signature)
  t.is(appModel(undefined, 'room').tables.size, 0)
  t.is(appModel(null, 'room').signature, compile(defineSpec('', {}).room).signature)
})

test('what is not the spec of the scope is refused', (t) => {
  const spec = chat()
  for (const wrong of ['./spec', 1, {}, [], spec.local, spec.rpc, { scope: 'room', format: 1 }]) {
    t.alike(
      refusal(() => appModel(wrong, 'room')),
      ['INVALID_ARGUMENT', 'spec']
    )
  }
  for (const wrong of [undefined, spec, spec.rpc]) {
    t.alike(
      refusal(() => compile(wrong)),
      ['INVALID_ARGUMENT', 'spec']
    )
  }
  t.is(thrown(() => appModel({ ...spec.room, format: 3 }, 'room')).code, 'UPGRADE_REQUIRED')
})

test('methods have codecs for both directions', (t) => {
  const methods = compileRpc(chat().rpc)
  const trip = (codec, value) => codec.decode(codec.encode(value))
  const [search, ask] = [methods.get('@chat/search'), methods.get('@chat/ask')]
  t.alike(trip(search.request, { text: '' }), { text: '' })
  t.is(trip(search.response, 0), 0)
  t.is(trip(ask.response, undefined), undefined)
  t.alike(
    refusal(() => ask.request.encode({ txet: '' })),
    ['INVALID_ARGUMENT', 'txet']
  )
  t.is(thrown(() => ask.response.encode(1)).code, 'INVALID_ARGUMENT')
  t.is(compileRpc(undefined).size, 0)
})
