// What a developer is told about a mistake.
import test from 'brittle'
import { Cero, extend, Identity, Local, Room } from 'cero'
import { serve } from 'cero/rpc'
import { toCeroError } from '../../../dist/lib/base/errors.js'
import { defineSpec } from '../../../dist/lib/build/define-spec.js'
import { corestore, opened, refuses } from '../../helpers/app.js'
import { failure, tmp } from '../../helpers/index.js'
import { pipe, setUp } from '../../helpers/rpc.js'
import { required } from '../../helpers/schema.js'
import { OFFLINE } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

function warnings(t) {
  const [{ warn }, seen] = [console, []]
  console.warn = (message) => seen.push(message)
  t.teardown(() => (console.warn = warn))
  return seen
}

test("an app's error keeps its message, whatever that says", async (t) => {
  const worded = ['API quota exceeded', 'Cannot parse anti-corruption.pdf', 'ENOSPC: corrupt EIO']
  const errors = worded.map((message) => new Error(message))
  for (const error of errors) t.is(toCeroError(error).message, error.message)

  errors.push(Object.assign(new Error('The USB stick is full'), { code: 'ENOSPC' }))
  const add = ({ a }) => Promise.reject(errors[a])
  const { ui } = await setUp(t, { methods: { add } })
  for (const [a, { message }] of errors.entries()) {
    const error = await failure(ui.call('add', { a, b: 0 }))
    t.alike([error.code, error.message], ['UNEXPECTED_ERROR', message])
  }
})

test('an operation that needs a handler stops a start without one', async (t) => {
  function scope({ register }) {
    register.type({ name: 'vote', fields: [required('id', 'string')] })
    register.dispatch({ name: 'vote', requestType: 'vote', needsHandler: true })
  }
  const details = { field: 'handlers', name: '@app/vote' }
  const [dir, store] = [await tmp(t), await corestore(t)]
  for (const name of ['room', 'identity']) {
    const spec = defineSpec('app', { [name]: scope })
    for (const handlers of [undefined, { vote: undefined }]) {
      await refuses(
        t,
        () => new Cero(dir, spec, { ...OFFLINE, handlers }),
        'INVALID_ARGUMENT',
        details
      )
    }
  }
  const spec = defineSpec('app', { room: scope, identity: scope })
  await refuses(t, () => new Identity(store, spec, OFFLINE), 'INVALID_ARGUMENT', details)
  const identity = await opened(t, new Identity(store, null, OFFLINE))
  await refuses(
    t,
    () => new Room(store.namespace('a'), spec, identity).ready(),
    'INVALID_ARGUMENT',
    details
  )

  const votes = []
  const handlers = { '@app/vote': ({ id }) => votes.push(id) }
  const cero = await opened(t, new Cero(dir, spec, { ...OFFLINE, handlers }))
  await (await cero.rooms.create()).dispatch('vote', { id: 'yes' })
  t.is(votes[0], 'yes')
})

test('an expiry that looks like a duration is warned of, once', async (t) => {
  const seen = warnings(t)
  const { invites } = await opened(t, new Cero(await tmp(t), null, OFFLINE))
  for (const expires of [undefined, 0, Infinity, Date.now() - 1]) await invites.create({ expires })
  t.alike(seen, [])
  for (const expires of [3_600_000, Date.now() / 1000]) await invites.create({ expires })
  t.is(seen.length, 1)
  t.ok(seen[0].includes('Date.now() +'))
})

test('a misspelled option is warned of once, with the nearest name and not its value', async (t) => {
  const seen = warnings(t)
  const [dir, storagekey] = [await tmp(t), 'top secret']
  for (let i = 0; i < 2; i++) {
    const cero = new Cero(dir, null, { ...OFFLINE, storagekey, unset: undefined })
    await cero.rooms.create()
    await cero.close()
  }
  t.alike(seen, [
    'cero: new Cero() ignores the unknown option "storagekey". Did you mean "storageKey"?'
  ])
})

test('every call that takes options names the one that was meant', async (t) => {
  const { net, cero, ui } = await setUp(t, { methods: { work() {} } })
  const seen = warnings(t)
  const [store, room] = [await corestore(t), await cero.rooms.create()]
  const file = await room.files.save(Buffer.from('x'))
  const { identity } = cero
  const bad = (promise) => failure(promise)
  const calls = [
    ['storageKey', 'storage_key', (o) => new Identity(store, null, { ...OFFLINE, ...o }).close()],
    ['replace', 'replce', (o) => Identity.pair(store, null, '', o)],
    ['timeout', 'timeOut', (o) => Identity.recover(store, null, '', o)],
    ['timeout', 'timout', (o) => bad(Identity.recover(store, null, '').resolve(o))],
    ['encryptionKey', 'encryptionkey', (o) => new Room(store, null, identity, o).close()],
    ['credentials', 'credential', (o) => Room.pair(store, null, identity, '', o)],
    ['store', 'stor', (o) => new Local({ store }, null, o).close()],
    ['seed', 'sead', (o) => bad(cero.pair('', o))],
    ['onProgress', 'onprogress', (o) => bad(cero.recover('', o))],
    ['signal', 'singal', (o) => bad(cero.rooms.pair('', o))],
    ['mimetype', 'mimeType', (o) => room.files.save(Buffer.from('x'), o)],
    ['timeout', 'timeoutMs', (o) => room.files.get(file, o)],
    ['start', 'strat', (o) => room.files.createReadStream(file, o).destroy()],
    ['timeout', 'time', (o) => bad(room.sync.waitFor('nothing', o))],
    ['signal', 'Signal', (o) => bad(room.sync.flushed({ timeout: 1, ...o }))],
    ['maxAge', 'maxage', (o) => identity.attestation.verify(Buffer.alloc(9), 'x', o)],
    ['methods', 'method', (o) => serve(cero, pipe()[0], o).close()],
    ['signal', 'signl', (o) => ui.call('work', undefined, o)],
    ['database', 'databse', (o) => bad(() => extend('room', o))],
    ['lan', 'LAN', (o) => net.peer(null, o)],
    ['timeout', 'timeot', (o) => net.settle(o)],
    ['purge', 'purged', (o) => cero.rooms.delete(room.id, o)]
  ]
  for (const [meant, typed, call] of calls) {
    await call({ [typed]: 1 })
    const said = seen.splice(0).map((message) => message.replace(/.* option /, ''))
    t.alike(said, [`"${typed}". Did you mean "${meant}"?`])
  }
})

test('options that the library passes on cause no warning', async (t) => {
  const seen = warnings(t)
  const { net, cero, ui } = await setUp(t)
  const { bootstrap } = net
  const join = { timeout: 60_000, onProgress() {} }
  const host = await net.peer(null, { dir: await tmp(t), admit: () => true, lan: false })
  const { invites } = await host.rooms.create()
  const { invite } = await invites.create({ uses: 2 })

  const store = await corestore(t)
  const link = (await host.invites.create()).invite
  const linking = Identity.pair(store, null, link, { ...join, bootstrap, replace: true })
  await opened(t, linking.resolve(join))
  const other = await corestore(t)
  const identity = await opened(t, new Identity(other, null, { bootstrap }))
  const options = { ...join, credentials: 'word' }
  await opened(t, Room.pair(other, null, identity, invite, options).resolve(options))

  const remote = await ui.rooms.pair(invite, options)
  const file = await remote.files.save(Buffer.from('x'), { name: 'x', onProgress() {} })
  await remote.files.get(file, join)
  await remote.sync.flushed({ timeout: 60_000 })
  t.is(await cero.rooms.count(), 1)
  t.alike(seen, [])
})
