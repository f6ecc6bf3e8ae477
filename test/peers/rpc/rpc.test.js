import test from 'brittle'
import { CeroError } from 'cero'
import { connect, serve } from 'cero/rpc'
import * as routes from '../../../dist/lib/rpc/protocol.js'
import { AbortController, failure, until } from '../../helpers/index.js'
import { event, open, pipe, rawLink, setUp, spec, worker } from '../../helpers/rpc.js'

test('values come back from the worker as they were stored', async (t) => {
  const { cero, ui } = await setUp(t)
  t.alike([ui.id, ui.publicKey, ui.deviceId], [cero.id, cero.publicKey, cero.deviceId])

  const avatar = Buffer.from([0, 1, 255])
  await ui.profile.set({ name: 'Alice', avatar })
  await ui.profile.set({ name: undefined, alias: 'al' })
  t.alike(await ui.profile.get(), { name: 'Alice', alias: 'al', meta: null, avatar })

  const awkward = [0, false, '', null, [1, 2], '\ud83d', JSON.parse('{"__proto__":[5,0]}')]
  for (const value of awkward) {
    await ui.identity.settings.set('key', value)
    t.is(JSON.stringify(await ui.identity.settings.get('key')), JSON.stringify(value))
  }
  t.is(await ui.settings.get('absent'), null)
  t.is(await ui.identity.settings.get('absent'), undefined)
})

test('collections of all three scopes are reached, in the order of the calls', async (t) => {
  const { cero, ui } = await setUp(t)
  const room = await ui.rooms.create({ name: 'Plans' })
  const own = await cero.rooms.open(room.id)
  const due = new Date(1700000000000)

  for (const [text, remote, local] of [
    ['room', room, own],
    ['identity', ui, cero],
    ['local', ui.local, cero.local]
  ]) {
    const notes = remote.collection('notes')
    const row = { id: 'a', text: 'first' }
    const writes = [notes.put(row), notes.update('a', { text, due })]
    row.id = 'changed after the call'
    await Promise.all(writes)
    t.alike(await local.collection('notes').list(), [{ id: 'a', text, due }])
    t.alike(await notes.get('a'), { id: 'a', text, due })
  }
  const { id } = await room.dispatch('note', { id: 'b', text: 'by dispatch' })
  t.is((await room.log.get(id)).memberId, cero.id)
})

test('every listed call exists in the worker', async (t) => {
  const { cero } = await worker(t)
  const room = await cero.rooms.create()
  const absent = (table, root) =>
    [...table.keys()].filter(
      (name) => typeof name.split('.').reduce((at, part) => at?.[part], root) !== 'function'
    )
  t.alike(absent(routes.FACADE_ROUTES, cero), [])
  t.alike(absent(routes.ROOM_ROUTES, room), [])
  t.alike(absent(routes.COLLECTION_ROUTES, room.collection('notes')), [])
})

test('errors keep their class, code, message and details', async (t) => {
  const { cero, ui } = await setUp(t)
  for (const call of [
    (side) => side.collection('notes').put({ id: 'a', text: 5 }),
    (side) => side.collection('nothing').list(),
    (side) => side.settings.set('key', NaN),
    (side) => side.rooms.pair('not an invite')
  ]) {
    const [local, remote] = [await failure(() => call(cero)), await failure(() => call(ui))]
    t.ok(remote instanceof CeroError)
    t.alike([remote.code, remote.message], [local.code, local.message])
    t.alike(remote.details, local.details)
  }
  const loop = {}
  loop.loop = loop
  t.is((await failure(ui.settings.set('key', loop))).code, 'LIMIT_EXCEEDED')
  t.is((await failure(ui.settings.set('key', () => {}))).code, 'INVALID_ARGUMENT')
})

test('a subscription gives a slow reader the latest value', async (t) => {
  const { cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  const own = await cero.rooms.open(room.id)
  const counter = room.subscribeCounter('n')
  t.is((await counter.next()).value, 0)
  for (let i = 0; i < 20; i++) await own.incCounter('n')
  t.is((await counter.next()).value, 20)

  const waiting = counter.next()
  counter.destroy()
  t.ok((await waiting).done, 'destroy() ends a read that is waiting')
  t.is((await failure(room.collection('nothing').subscribe().next())).code, 'NOT_FOUND')
})

test('Bob joins from his UI, hears of changes, and is removed', async (t) => {
  const { net, ui } = await setUp(t)
  const alice = await net.peer(spec)
  const hers = await alice.rooms.create({ name: 'Plans' })
  const { invite } = await hers.invites.create()

  const stages = []
  const added = event(ui, 'rooms:added')
  const room = await ui.rooms.pair(invite, { onProgress: ({ stage }) => stages.push(stage) })
  t.alike(await added, { roomId: hers.id })
  t.alike([stages[0], stages.at(-1)], ['searching', 'syncing'])
  t.alike([room.id, room.key, room.writable], [hers.id, hers.key, true])
  t.is(await ui.rooms.open(room.id), room, 'one object for one room')
  await until(() => room.sync.state === 'synchronized')

  const updated = event(room, 'update')
  await hers.settings.set('topic', 'Launch')
  await updated
  await until(async () => (await room.settings.get('topic')) === 'Launch')

  const removed = event(room, 'removed')
  await hers.members.delete(ui.id)
  await removed
  t.is(room.writable, false)
  t.is((await failure(room.settings.set('topic', 'Mine'))).code, 'PERMISSION_DENIED')
})

test('a rejection waits in the worker until a UI listens for it', async (t) => {
  const { net, cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  const own = await cero.rooms.open(room.id)
  const bob = await net.peer(spec)
  const his = await bob.rooms.pair((await room.invites.create()).invite)
  await net.disconnect(bob)
  await room.members.delete(bob.id)
  const { id } = await his.collection('notes').put({ id: 'a', text: 'too late' })
  const window = await open(t, bob)
  const seen = await window.ui.rooms.open(his.id)
  await net.connect(bob)
  await until(async () => (await seen.collection('notes').count()) === 0)

  const rejection = await event(seen, 'rejected')
  t.alike([rejection.id, rejection.error.code], [id, 'PERMISSION_DENIED'])
  t.is(own.listenerCount('rejected'), 0)
  await until(() => his.listenerCount('rejected') === 0)
})

test('a room stays active until the last window looks away', async (t) => {
  const { cero, ui } = await setUp(t)
  const { id } = await cero.rooms.create()
  const other = await open(t, cero)
  await Promise.all([ui.rooms.activate(id), ui.rooms.deactivate(id)])
  t.is(await ui.rooms.isActive(id), false)
  await Promise.all([ui.rooms.activate(id), other.ui.rooms.activate(id)])
  await ui.close()
  t.is(cero.rooms.isActive(id), true)
  await other.ui.close()
  t.is(cero.rooms.isActive(id), false)
})

test('the client follows its worker to another identity', async (t) => {
  const { net, ui } = await setUp(t)
  const alice = await net.peer(spec)
  await alice.profile.set({ name: 'Alice' })
  let name = null
  ui.profile.subscribe().on('data', (profile) => (name = profile?.name))
  await ui.pair((await alice.invites.create()).invite)
  t.is(ui.id, alice.id)
  await until(() => name === 'Alice')
})

test('a signal and a timeout end a wait with the codes of the worker', async (t) => {
  const { net, ui } = await setUp(t)
  const alice = await net.peer(spec)
  const { invite } = await (await alice.rooms.create()).invites.create()
  await alice.close()

  const abort = new AbortController()
  const { signal } = abort
  const cancelled = ui.rooms.pair(invite, { signal, onProgress: () => abort.abort() })
  t.is((await failure(cancelled)).code, 'PAIRING_CANCELLED')
  t.is((await failure(ui.rooms.pair(invite, { signal }))).code, 'PAIRING_CANCELLED')
  const late = await failure(ui.rooms.pair(invite, { timeout: 50 }))
  t.alike([late.code, late.details.stage], ['PAIRING_TIMEOUT', 'searching'])
  t.is((await failure(ui.rooms.pair(invite, { signal: 5 }))).code, 'INVALID_ARGUMENT')
})

test("the app's methods are checked against the spec, and can be cancelled", async (t) => {
  const signals = []
  const methods = {
    add({ a, b }) {
      if (a < 0) throw CeroError.PERMISSION_DENIED('No debts', { a })
      if (a === 13) throw new TypeError('Unlucky')
      return a === 7 ? 'seven' : a + b
    },
    '@app/work': (_, { signal }) => new Promise(() => signals.push(signal))
  }
  const { cero, ui, drop } = await setUp(t, { methods })
  t.is(await ui.call('add', { a: 2, b: 3 }), 5)
  t.is(await ui.call('@app/add', { a: 0, b: 0 }), 0)
  t.is((await failure(ui.call('add', { a: 2 }))).details.field, 'b')
  t.alike((await failure(ui.call('add', { a: -1, b: 0 }))).details, { a: -1 })
  t.is((await failure(ui.call('add', { a: 13, b: 0 }))).code, 'UNEXPECTED_ERROR')
  t.is((await failure(ui.call('add', { a: 7, b: 0 }))).code, 'INVALID_ARGUMENT')
  t.is((await failure(ui.call('toString'))).code, 'NOT_FOUND')
  t.is((await failure(() => serve(cero, pipe()[0], { methods: { ad() {} } }))).code, 'NOT_FOUND')

  const abort = new AbortController()
  const cancelled = failure(ui.call('work', undefined, { signal: abort.signal }))
  const orphaned = failure(ui.call('work'))
  await until(() => signals.length === 2)
  abort.abort()
  t.is((await cancelled).code, 'ABORT')
  t.alike([signals[0].aborted, signals[1].aborted], [true, false])
  drop()
  t.is((await orphaned).code, 'CLOSED')
  await until(() => signals[1].aborted)
})

test('the phrase stays in the worker unless serve() allows it', async (t) => {
  const { cero, ui } = await setUp(t)
  t.is((await failure(ui.seed.get())).code, 'PERMISSION_DENIED')
  t.is((await failure(ui.seed.clear())).code, 'PERMISSION_DENIED')
  t.ok((await ui.seed.validate(cero.seed.get())).valid)

  const trusted = await open(t, cero, { seed: true })
  t.is(await trusted.ui.seed.get(), cero.seed.get())
})

test('only listed calls are reachable', async (t) => {
  const { cero } = await worker(t)
  const link = rawLink(cero)
  const handle = await link.call({ handle: 0, name: 'rooms.create' }, [])
  for (const address of [
    { handle: 0, name: 'identity.seed.get' },
    { handle: 0, name: 'identity.getEncryptionKey' },
    { handle: 0, name: 'local.get' },
    { handle: 0, name: 'close' },
    { handle: 0, name: 'profile.get.constructor' },
    { handle: 0, name: '__proto__.constructor', collection: 'notes' },
    { handle, name: 'identity.seed.get' },
    { handle, name: 'seed.get' }
  ]) {
    t.is((await failure(link.call(address, []))).code, 'NOT_FOUND', address.name)
  }
  t.is((await failure(link.request(99, null))).code, 'NOT_FOUND')
  t.is((await failure(link.request(2, {}))).code, 'INVALID_ARGUMENT')
  t.is((await failure(link.request(0, 2))).code, 'UPGRADE_REQUIRED')
})

test('a UI that drops gives back its references and subscriptions, and no others', async (t) => {
  const { cero } = await worker(t)
  const own = await cero.rooms.create()
  const listeners = () => [cero.listenerCount('rooms:added'), own.listenerCount('update')]
  const before = listeners()
  const made = []
  const subscribe = own.members.subscribe.bind(own.members)
  own.members.subscribe = () => made[made.push(subscribe()) - 1]

  const { ui, drop } = await open(t, cero)
  const room = await ui.rooms.open(own.id)
  for (let i = 0; i < 3; i++) ui.rooms.release(room)
  await ui.rooms.deactivate(own.id)
  t.is(own.refs, 1, 'it cannot release more than it took')
  t.is(await ui.rooms.with(own.id, () => own.refs), 2)

  await ui.rooms.activate(own.id)
  const members = await ui.rooms.subscribeWith(own.id, (room) => room.members.subscribe())
  t.is((await members.next()).value.length, 1)
  t.is(own.refs, 3)

  const waiting = members.next()
  const late = failure(ui.rooms.open(own.id))
  const closed = [event(ui, 'close'), event(room, 'close')]
  drop()
  await Promise.all(closed)
  t.ok((await waiting).done)
  t.is((await late).code, 'CLOSED')
  await until(() => own.refs === 1 && made[0].destroyed)
  t.alike(listeners(), before)
  t.is((await failure(room.members.list())).code, 'CLOSED')
})

test('closing either end closes the client, and only the worker closes the Cero', async (t) => {
  const { cero, ui } = await setUp(t)
  const room = await ui.rooms.create()
  await ui.rooms.close(room)
  t.is((await failure(room.members.list())).code, 'CLOSED')
  const again = await ui.rooms.open(room.id)
  t.is(await again.members.count(), 1)

  await ui.close()
  t.is((await failure(ui.rooms.list())).code, 'CLOSED')
  t.is((await cero.rooms.open(room.id)).refs, 1, 'close() resolves after the release')

  const other = await open(t, cero)
  await Promise.all([event(other.ui, 'close'), cero.close()])

  const unanswered = connect(pipe()[0])
  const ready = failure(unanswered.ready())
  await unanswered.close()
  t.is((await ready).code, 'CLOSED')
})

test('thousands of calls that arrive in one chunk are all answered', async (t) => {
  const { cero } = await worker(t)
  const [near, far] = pipe()
  serve(cero, far)
  const held = []
  const flush = () => near.write(Buffer.concat(held.splice(0)))
  const write = (bytes) => held.push(bytes) === 1 && setTimeout(flush, 0)
  const ui = connect({ write, on: near.on.bind(near), destroy: () => near.destroy() }, spec)
  const answers = await Promise.all(Array.from({ length: 10_000 }, () => ui.seed.validate('')))
  t.is(answers.filter(({ valid }) => valid === false).length, 10_000)
})
