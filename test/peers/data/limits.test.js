import fs from '#fs'
import test from 'brittle'
import { Cero } from 'cero'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { builtinModel } from '../../../dist/lib/schema/index.js'
import { spec } from '../../helpers/app.js'
import { failure, tmp, until } from '../../helpers/index.js'
import { appendBatch, encodeOps } from '../../helpers/raw.js'
import { OFFLINE, shared, testnet } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const text = (length) => 'x'.repeat(length)
const nested = (levels) => JSON.parse('['.repeat(levels) + ']'.repeat(levels))

async function alone(t) {
  const cero = new Cero(await tmp(t), spec, OFFLINE)
  t.teardown(() => cero.close())
  return { cero, room: await cero.rooms.create() }
}

/** Keeps the outbox from draining. Gives what ends that. */
function stall({ space }) {
  return new Promise((stalled) => space.appender.turn(() => new Promise((end) => stalled(end))))
}

test('the table in the docs is that of the code', (t) => {
  const units = { KiB: 1024, MiB: 1024 * 1024 }
  const page = fs.readFileSync('docs/limits.md', 'utf8')
  const rows = Array.from(
    page.matchAll(/^\| `(\w+)` +\| ([\d,]+) (\w*)/gm),
    ([, name, n, unit]) => [name, Number(n.replace(',', '')) * (units[unit] ?? 1)]
  )
  t.alike(Object.fromEntries(rows), { ...LIMITS })
})

test('a call at a limit works, and one past it is refused and writes nothing', async (t) => {
  const { cero, room } = await alone(t)
  const calls = [
    ['value', (size) => room.settings.set('key', text(size - 2))],
    ['value', (size) => cero.settings.set('key', text(size - 2))],
    ['value', (size) => cero.profile.set({ meta: text(size - 2) })],
    ['value', (size) => room.profile.set({ description: text(size) })],
    ['avatar', (size) => cero.profile.set({ avatar: Buffer.alloc(size) })],
    ['avatar', (size) => room.profile.set({ avatar: Buffer.alloc(size) })],
    ['name', (size) => cero.profile.set({ name: 'é'.repeat(1000) + text(size - 2000) })],
    ['name', (size) => cero.devices.set(cero.deviceId, { name: text(size) })],
    ['name', (size) => room.settings.set(text(size), 1)],
    ['name', (size) => room.incCounter(text(size))],
    ['name', (size) => room.files.save(Buffer.alloc(1), { name: text(size) })],
    ['depth', (size) => room.settings.set('deep', nested(size))],
    ['depth', (size) => cero.profile.set({ meta: nested(size) })]
  ]
  const spaces = await cero.spaces()
  const written = async () => {
    await until(() => spaces.every((space) => space.isIdle), 'the writes to reach the log')
    return spaces.map(({ log }) => log.length)
  }
  for (const [limit, call] of calls) {
    const max = LIMITS[limit]
    await call(max)
    const before = await written()
    const { code, details } = await failure(call(max + 1))
    t.alike([code, details.limit, details.max], ['LIMIT_EXCEEDED', limit, max], String(call))
    t.alike(await written(), before)
  }
})

test('invites and credentials are refused before anything is sent', async (t) => {
  const net = await testnet(t)
  const seen = []
  const admit = ({ credentials }) => seen.push(credentials.length) > 0
  const [alice, bob] = [await net.peer(null, { admit }), await net.peer()]
  const { invite } = await (await alice.rooms.create()).invites.create()
  const padded = invite.padEnd(LIMITS.invite)
  const credentials = Buffer.alloc(LIMITS.credentials)

  t.is((await failure(bob.rooms.pair(`${padded} `))).details.limit, 'invite')
  t.is((await failure(bob.rooms.pair(invite, { credentials }))).details.limit, 'credentials')
  await bob.rooms.pair(padded, { credentials: credentials.subarray(1) })
  t.alike(seen, [LIMITS.credentials - 1])
})

test('the largest operation reaches a peer, and what is past a limit is skipped there', async (t) => {
  const net = await testnet(t)
  const { room, bobs } = await shared(net, spec)
  const messages = bobs.collection('messages')
  await messages.put({ id: 'large', text: text(LIMITS.operation - 32) })
  const error = await failure(messages.put({ id: 'larger', text: text(LIMITS.operation) }))
  t.is(error.details.limit, 'operation')

  const settings = builtinModel('local').table('settings').codec
  const profiles = builtinModel('identity').table('profiles').codec
  const set = (key, json) => ({ name: '@cero/set-setting', data: settings.encode({ key, json }) })
  const edit = (patch) => ({ name: '@cero/edit-profile', data: profiles.encodePatch(patch) })
  const padded = (op, size) => ({ ...op, data: Buffer.concat([op.data], size) })
  const past = [
    set('value', `"${text(LIMITS.value)}"`),
    set('depth', JSON.stringify(nested(LIMITS.depth + 1))),
    set('stack', '['.repeat(200_000) + ']'.repeat(200_000)),
    set(text(LIMITS.name + 1), '1'),
    edit({ avatar: Buffer.alloc(LIMITS.avatar + 1) }),
    edit({ name: text(LIMITS.name + 1) }),
    padded(set('operation', '1'), LIMITS.operation + 1)
  ]
  for (const [i, op] of past.entries())
    await appendBatch(bobs, encodeOps([op, set(`ok ${i}`, '1')]))
  await appendBatch(
    bobs,
    encodeOps([padded(set('node', '1'), 2 * LIMITS.operation), set('with it', '1')])
  )
  await bobs.settings.set('ok later', 1)
  await net.settle()

  const fine = [...past.map((_, i) => `ok ${i}`), 'ok later']
  for (const each of [room, bobs]) {
    t.alike(
      (await each.settings.list()).map(({ key }) => key),
      fine
    )
    const { name, avatar } = await each.profile.get()
    t.alike([name, avatar], ['Plans', null])
    t.is((await each.collection('messages').get('large')).text.length, LIMITS.operation - 32)
  }
})

const floods = {
  outbox: { count: LIMITS.outbox + 3000, size: 1, most: LIMITS.outbox + 1000 },
  outboxBytes: { count: 60, size: LIMITS.value - 100, most: 32 + 8 + 1 }
}

for (const [limit, { count, size, most }] of Object.entries(floods)) {
  test(`writes wait at the limit ${limit}, and none is lost`, async (t) => {
    const { room } = await alone(t)
    const { outbox } = room.space.projection
    const resume = await stall(room)
    let resolved = 0
    const writes = Array.from({ length: count }, (_, i) =>
      room
        .collection('messages')
        .put({ id: `${i}`, text: text(size) })
        .then(() => resolved++)
    )
    await until(() => outbox.isFull, 'the outbox to fill', 60_000)
    // Any commit that had been let through would be ahead of these turns.
    for (let i = 0; i < 3; i++) await room.space.projection.turn(async () => {})
    t.ok(resolved <= most && outbox.count <= most, `${resolved} of ${count} have resolved`)

    resume()
    await Promise.all(writes)
    await until(() => outbox.count === 0, 'the outbox to drain', 60_000)
    t.is(await room.collection('messages').count(), count)
  })
}

test('a joiner past the limit on pending joins is asked to wait, and then gets in', async (t) => {
  // The real limit would take 257 peers.
  const { joins } = LIMITS
  LIMITS.joins = 1
  t.teardown(() => (LIMITS.joins = joins))
  const net = await testnet(t)
  let [hooked, decide] = [0, null]
  const decision = new Promise((resolve) => (decide = resolve))
  const alice = await net.peer(null, { admit: () => ++hooked && decision })
  const room = await alice.rooms.create()
  const { invite } = await room.invites.create({ uses: 2 })
  const [bob, carol] = [await net.peer(), await net.peer()]
  const first = bob.rooms.pair(invite)
  await until(() => hooked === 1)

  const { pairing } = carol.network
  const ask = pairing.ask.bind(pairing)
  let asked = 0
  pairing.ask = (key, request, read, signal) => ask(key, request, read, signal, () => asked++)
  const second = carol.rooms.pair(invite)
  await until(() => asked > 3, 'Carol to ask again')
  t.is(hooked, 1)

  decide(true)
  await Promise.all([first, second])
  await net.settle()
  t.is(await room.members.count(), 3)
})
