import b4a from 'b4a'
import test from 'brittle'
import z32 from 'z32'
import { Cero, CeroError, Identity, Local } from 'cero'
import { next, opened, refuses, spec, testnet } from '../../helpers/app.js'
import { tmp, until } from '../../helpers/index.js'

const offline = async (t, options, dir) =>
  opened(t, new Cero(dir ?? (await tmp(t)), undefined, { replicate: false, ...options }))

test('a Cero needs no spec, and reopens as the same identity and device', async (t) => {
  const first = await offline(t)
  t.is(first.id, z32.encode(first.publicKey))
  t.is(first.deviceId, z32.encode(first.identity.writerKey))
  t.ok(first.identity instanceof Identity && first.local instanceof Local)
  const phrase = first.seed.get()
  await first.close()

  const again = await offline(t, {}, first.dir)
  t.alike([again.id, again.deviceId, again.seed.get()], [first.id, first.deviceId, phrase])
  t.is(await again.devices.count(), 1)
})

test('calls wait for ready(), and fail after close()', async (t) => {
  const cero = new Cero(await tmp(t), spec, { replicate: false })
  await refuses(t, () => cero.id, 'INVALID_ARGUMENT')
  await cero.profile.set({ name: 'Alice' })
  const room = await cero.rooms.create()
  const streams = [cero.profile.subscribe(), cero.settings.subscribe(), room.members.subscribe()]
  for (const stream of streams) await stream.next()
  const waiting = streams.map((stream) => stream.next())
  const last = room.settings.set('last', 1)

  await Promise.all([cero.close(), cero.close(), last])
  t.ok(
    (await Promise.all(waiting)).every(({ done }) => done),
    'subscriptions end'
  )
  for (const call of [
    () => cero.ready(),
    () => cero.profile.get(),
    () => cero.settings.set('a', 1),
    () => cero.rooms.create(),
    () => cero.invites.create(),
    () => cero.local.getCounter('a'),
    () => room.settings.get('a'),
    () => room.incCounter('a')
  ]) {
    await refuses(t, call, 'CLOSED')
  }
})

test('closing at once, or by `await using`, frees the directory', async (t) => {
  const dir = await tmp(t)
  await new Cero(dir, spec, { replicate: false }).close()
  const cero = await offline(t, {}, dir)
  await cero[Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')]()
  t.ok(cero.closed)
  t.is((await offline(t, {}, dir)).id, cero.id)
})

test('the phrase', async (t) => {
  const cero = await offline(t)
  const phrase = cero.seed.get()
  t.is(phrase.split(' ').length, 12)
  t.alike(cero.seed.validate(phrase), { valid: true })
  t.alike(Identity.validateSeed(`${phrase} zoo`), { valid: false, reason: 'length', words: 13 })
  t.ok(Identity.validateSeed(Identity.getSeedPhrase()).valid)

  cero.seed.clear()
  await refuses(t, () => cero.seed.get(), 'SEED_REQUIRED')
  await cero.close()
  const again = await offline(t, {}, cero.dir)
  await refuses(t, () => again.seed.get(), 'SEED_REQUIRED')
  const { signature } = again.identity
  t.ok(signature.verify({ a: 1 }, signature.sign({ a: 1 })), 'signing goes on')
})

test('opts.seed is that identity at once, and is refused on the storage of another', async (t) => {
  const alice = await offline(t)
  const seed = alice.seed.get()
  const restored = await offline(t, { seed: seed.toUpperCase().replaceAll(' ', ',\n') })
  t.is(restored.id, alice.id)
  t.not(restored.deviceId, alice.deviceId)
  t.is(restored.seed.get(), seed)
  await (await restored.rooms.create()).settings.set('offline', true)
  await restored.close()

  await refuses(t, offline(t, { seed: Identity.getSeedPhrase() }, restored.dir), 'ALREADY_PAIRED')
  await refuses(t, offline(t, { seed: 'not a phrase' }), 'INVALID_SEED')
  t.is(await (await offline(t, { seed }, restored.dir)).rooms.count(), 1)
})

test('a profile keeps the fields that an update leaves out', async (t) => {
  const { profile } = await offline(t)
  const stream = profile.subscribe()
  t.is(await next(stream), null)
  const avatar = b4a.from([1, 2, 3])
  await profile.set({ name: 'Alice', meta: { bio: 'Hi' }, avatar })
  await profile.set({ alias: '' })
  t.alike(await next(stream), { name: 'Alice', alias: '', meta: { bio: 'Hi' }, avatar })
  await profile.set({ avatar: null, name: undefined })
  t.alike(await profile.get(), { name: 'Alice', alias: '', meta: { bio: 'Hi' }, avatar: null })

  await refuses(t, profile.set({ nmae: 'x' }), 'INVALID_ARGUMENT', { field: 'nmae' })
  await refuses(t, profile.set({ name: 5 }), 'INVALID_ARGUMENT', { field: 'name' })
  await refuses(t, profile.set(), 'INVALID_ARGUMENT')
})

test('settings and counters behave alike in every scope', async (t) => {
  const cero = await offline(t)
  const room = await cero.rooms.create()
  const cyclic = {}
  cyclic.self = cyclic
  for (const [{ settings }, missing] of [
    [cero, null],
    [cero.identity, undefined],
    [room, undefined]
  ]) {
    const values = { a: 0, b: false, c: '', d: null, e: { list: [1, 'é'] } }
    const one = settings.subscribe('e')
    t.is(await next(one), missing)
    for (const [key, value] of Object.entries(values)) await settings.set(key, value)
    for (const [key, value] of Object.entries(values)) t.alike(await settings.get(key), value)
    t.alike(await next(one), values.e)
    await settings.delete('a')
    t.is(await settings.get('a'), missing)
    t.alike(await settings.list({ limit: 2 }), [
      { key: 'b', value: false },
      { key: 'c', value: '' }
    ])
    for (const value of [undefined, NaN, 1n, () => {}, new Date(), cyclic]) {
      await refuses(t, settings.set('b', value), 'INVALID_ARGUMENT')
    }
    await refuses(t, settings.set(undefined, 1), 'INVALID_ARGUMENT', { field: 'key' })
    t.is((await next(settings.subscribe())).length, 4)
  }
  for (const scope of [cero.local, cero.identity, room]) {
    const stream = scope.subscribeCounter('n')
    t.alike([await next(stream), await scope.decCounter('n')], [0, 0])
    t.alike(await Promise.all([scope.incCounter('n'), scope.incCounter('n')]), [1, 2])
    await scope.setCounter('n', 10)
    for (const value of [-1, 1.5, '1'])
      await refuses(t, scope.setCounter('n', value), 'INVALID_ARGUMENT')
    t.alike(
      [await scope.decCounter('n'), await scope.getCounter('n'), await next(stream)],
      [9, 9, 9]
    )
  }
})

test('a subscription gives the latest value, and only a changed one', async (t) => {
  const cero = await offline(t)
  const stream = cero.identity.settings.subscribe('a')
  await stream.next()
  for (let i = 1; i <= 20; i++) await cero.identity.settings.set('a', i)
  t.is(await next(stream), 20)
  const pending = next(stream)
  await cero.identity.settings.set('other', 1)
  await cero.identity.settings.set('a', 20)
  await cero.identity.settings.set('a', 21)
  t.is(await pending, 21)

  for await (const _ of cero.devices.subscribe(cero.deviceId)) break
  const flowing = cero.profile.subscribe()
  t.is(await new Promise((resolve) => flowing.on('data', resolve)), null)
  stream.destroy()
  t.ok((await stream.next()).done)
})

test('attestations, signatures and derived keys', async (t) => {
  const { identity } = await offline(t)
  const { identity: other } = await offline(t)
  const { proof, receipt } = await identity.attestation.create({ b: 1, a: 2 })
  const options = { maxAge: 60_000, expectedIdentity: identity.publicKey }
  const verified = other.attestation.verify(proof, { a: 2, b: 1 }, options)
  t.alike(verified, {
    receipt,
    identityPublicKey: identity.publicKey,
    devicePublicKey: identity.writerKey
  })
  t.is(other.attestation.verify(proof, { a: 2, b: 1 }, { receipt }), null)
  t.is(other.attestation.verify(b4a.alloc(200, 7), 'x'), null)

  const signature = identity.signature.sign(b4a.from('hello'))
  t.ok(other.signature.verify(b4a.from('hello'), signature, identity.publicKey))
  t.absent(other.signature.verify(b4a.from('hello'), signature))

  const key = identity.getEncryptionKey(other.publicKey)
  t.is(key.length, 32)
  t.unlike(key, identity.getEncryptionKey(identity.publicKey))
  t.unlike(key, other.getEncryptionKey(other.publicKey))
})

test('wrong arguments to the constructor are named', async (t) => {
  const make =
    (options, given = spec) =>
    () =>
      new Cero('unused', given, { replicate: false, ...options })
  await refuses(t, () => new Cero(), 'INVALID_ARGUMENT', { field: 'dir' })
  await refuses(t, make({}, { room: 1 }), 'INVALID_ARGUMENT', { field: 'spec' })
  await refuses(t, make({ bootstrap: 'x' }), 'INVALID_ARGUMENT', { field: 'bootstrap' })
  await refuses(t, make({ version: -1 }), 'INVALID_ARGUMENT', { field: 'version' })
  await refuses(t, make({ handlers: { bok() {} } }), 'INVALID_ARGUMENT', { name: 'bok' })
  await refuses(t, make({ storageKey: b4a.alloc(8) }), 'INVALID_ARGUMENT', { field: 'storageKey' })
})

test('every error code has a factory', (t) => {
  const codes = `PAIRING_CANCELLED PAIRING_TIMEOUT RECOVERY_CANCELLED RECOVERY_TIMEOUT ALREADY_PAIRED
    PERMISSION_DENIED NOT_FOUND INVALID_INVITE INVITE_EXPIRED ALREADY_MEMBER LAST_MEMBER
    ATTESTATION_FAILED ABORT CORRUPT UNEXPECTED_ERROR INVALID_ARGUMENT INVALID_SEED SEED_REQUIRED
    LIMIT_EXCEEDED CLOSED TIMEOUT STORAGE_LOCKED STORAGE_COPIED UPGRADE_REQUIRED`
  for (const code of codes.split(/\s+/)) {
    const error = CeroError[code]('Why', { id: 1 })
    t.alike([error.code, error.message, error.details], [code, 'Why', { id: 1 }])
    t.ok(CeroError.isCeroError(error) && 'cause' in error && Date.now() - error.timestamp < 60_000)
  }
  t.absent(CeroError.isCeroError(new Error('x')) || CeroError.isCeroError(null))
})

test('a listener that throws is reported, and stops nothing', async (t) => {
  const cero = await offline(t)
  const reported = new Promise((resolve) => cero.once('error', resolve))
  cero.once('rooms:added', () => {
    throw new Error('Oops')
  })
  await cero.rooms.create()
  t.is((await reported).cause.message, 'Oops')
})

test('all rooms share one swarm, and so one connection', async (t) => {
  const net = await testnet(t)
  const [alice, bob] = [await net.peer(), await net.peer()]
  for (let i = 0; i < 3; i++) {
    await bob.rooms.pair((await (await alice.rooms.create()).invites.create()).invite)
  }
  await net.settle()
  t.is(new Set((await bob.spaces()).map((space) => space.network.swarm)).size, 1)
  t.is(bob.network.swarm.connections.size, 1)
})

test('a subscription emits `close` once, and last', async (t) => {
  const cero = await (await testnet(t)).peer(spec, { replicate: false })
  const heard = (subscription) => {
    const events = []
    for (const name of ['data', 'error', 'end', 'close'])
      subscription.on(name, () => events.push(name))
    return events
  }
  const good = cero.settings.subscribe('theme')
  const [ended, failed] = [heard(good), heard(cero.settings.subscribe(5))]
  await until(() => ended.length > 0 && failed.includes('close'))
  good.destroy()
  await new Promise((resolve) => good.once('close', resolve))
  t.alike(ended, ['data', 'end', 'close'])
  t.alike(failed, ['error', 'close'])
})
