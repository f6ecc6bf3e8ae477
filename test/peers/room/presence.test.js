import b4a from 'b4a'
import test from 'brittle'
import * as Y from '#yjs'
import { fromId, fromUtf8 } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { decode, encode } from '../../../dist/lib/base/encoding.js'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { parseInvite, StandIn } from '../../../dist/lib/space/index.js'
import * as wire from '../../../dist/lib/space/presence/messages.js'
import { PRESENCE_TIMES } from '../../../dist/lib/space/presence/online-devices.js'
import { resetDoc } from '../../../dist/lib/yjs/reset-doc.js'
import { record, refuses, testnet } from '../../helpers/app.js'
import { agree, eventually, gather, keysOf, redeem } from '../../helpers/people.js'
import { contentsOf } from '../../helpers/storage.js'

const stateOf = async (viewer, { cero }) =>
  (await viewer.room.presence.list()).find(({ deviceId }) => deviceId === cero.deviceId)?.state
const sees = (viewer, other, test = Boolean) =>
  eventually(async () => test(await stateOf(viewer, other)), `presence: ${test}`)
const isGone = (state) => state === undefined

function withTimes(t, times) {
  const before = { ...PRESENCE_TIMES }
  Object.assign(PRESENCE_TIMES, times)
  t.teardown(() => Object.assign(PRESENCE_TIMES, before))
}

/** What a dishonest build of `person` would send: `as` is whom it names as the author. */
function forger(person) {
  const { access, constants, replication } = person.room.space
  const session = randomBytes(16)
  let seq = 0
  const send = (bytes) => replication.connected.forEach((peer) => peer.sendGossip(bytes))
  const seal = (content, options = {}) => {
    const { as = person, epoch = access.lastEpoch, device = access.device } = options
    const { writer = as.room.space.log.writer } = options
    const message = { writer, session, seq: ++seq, content }
    return encode(wire.packet, wire.seal(message, device, epoch, constants.discoveryKey))
  }
  return { send, seal, say: (content, options) => send(seal(content, options)) }
}

const saying = (name, json = null) => ({ type: 'broadcast', name, json })
const showing = (json, topic = '') => ({
  type: 'state',
  watching: false,
  topics: [{ topic, data: fromUtf8(json) }]
})

/** Every packet that reaches `person`, whatever becomes of it. */
function tap({ room: { space } }) {
  const packets = []
  const receive = space.online.receive.bind(space.online)
  space.online.receive = (from, bytes) => {
    packets.push(b4a.from(bytes))
    receive(from, bytes)
  }
  return packets
}

test('presence and broadcasts pass through other members, and are not stored', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'member', 'reader')
  const ids = ({ cero }) => ({ memberId: cero.id, deviceId: cero.deviceId })
  const { length } = alice.room.space.log
  const entries = alice.room.space.log.ledger.entries.length
  await net.cut(alice.cero, carol.cero)
  await eventually(() => carol.room.sync.status().peers === 1, 'the cut')

  const lists = record(carol.room.presence.subscribe(), 'data')
  alice.room.presence.set({ typing: 'presence marker' })
  await eventually(() => lists.at(-1)?.some(({ state }) => state.typing), 'the subscription')
  await sees(carol, bob)
  t.alike(
    (await carol.room.presence.list()).toSorted((a) => (a.memberId === alice.id ? -1 : 1)),
    [
      { ...ids(alice), state: { typing: 'presence marker' } },
      { ...ids(bob), state: {} }
    ],
    'the others, with or without a state'
  )

  const heard = [alice, bob, carol].map(({ room }) => record(room, 'broadcast'))
  carol.room.broadcast('wave', { text: 'broadcast marker' })
  carol.room.broadcast('done')
  await eventually(() => heard[0].length === 2, 'the broadcasts')
  const sent = [
    { name: 'wave', data: { text: 'broadcast marker' }, ...ids(carol) },
    { name: 'done', data: null, ...ids(carol) }
  ]
  t.alike(heard, [sent, sent, []], 'once each, and not to the sender')

  for (let n = 1; n <= 500; n++) alice.room.presence.set({ n })
  await sees(carol, alice, (state) => state?.n === 500)
  alice.room.presence.set(null)
  await sees(carol, alice, (state) => state && !state.n)

  t.is(alice.room.space.log.length, length)
  t.is(alice.room.space.log.ledger.entries.length, entries)
  await alice.room.settings.set('control', 'stored marker')
  await agree(alice, bob, carol)
  const disk = b4a.concat([alice, bob, carol].flatMap(({ cero }) => contentsOf(cero.dir)))
  const isStored = (text) => disk.includes(b4a.from(`${text} marker`))
  t.alike(['stored', 'presence', 'broadcast'].map(isStored), [true, false, false])

  // With no end to the silence, only the farewell can take Alice off Carol's list.
  withTimes(t, { silence: 1e9, lost: 1e9 })
  alice.room.presence.set({ last: true })
  await sees(carol, alice, (state) => state?.last)
  await alice.cero.close()
  await sees(carol, alice, isGone)
  await refuses(t, () => alice.room.presence.set({}), 'CLOSED')
  await refuses(t, () => alice.room.broadcast('late'), 'CLOSED')
})

test('a mirror gets no presence and no broadcast', async (t) => {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const [alice, bob] = [await net.peer(null, options), await net.peer(null, options)]
  const room = await alice.rooms.create()
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  await net.settle()

  // All that either writes to the mirror from here on, before the connection encrypts it.
  const written = []
  for (const { space } of [room, bobs]) {
    const [connection] = space.replication.mirroring.connections
    const write = connection.write.bind(connection)
    connection.write = (bytes) => (written.push(b4a.from(bytes)), write(bytes))
  }
  const [packets, heard] = [tap({ room: bobs }), record(bobs, 'broadcast')]
  room.presence.set({ typing: 'presence marker' })
  room.broadcast('wave', 'broadcast marker')
  await sees({ room: bobs }, { cero: alice }, (state) => state?.typing)
  await eventually(() => heard.length === 1, 'the broadcast')
  await room.settings.set('control', 'stored')
  await net.settle()

  const isSent = (bytes) => written.some((one) => one.includes(bytes))
  t.ok(written.length > 0, 'the write went that way')
  t.ok(packets.length >= 2)
  t.absent(
    packets.some((bytes) => isSent(decode(wire.packet, bytes).sealed)),
    'not even sealed'
  )
  t.absent(isSent(b4a.from('marker')))
})

test('a device that vanishes is gone, and is back when it can be reached', async (t) => {
  t.ok(PRESENCE_TIMES.silence < 20_000 && PRESENCE_TIMES.silence > 3 * PRESENCE_TIMES.beat)
  withTimes(t, { beat: 100, silence: 1000 })
  const [net, alice, bob, carol] = await gather(t, 'member', 'member')
  await net.cut(alice.cero, carol.cero)
  alice.room.presence.set({ here: true })
  await sees(carol, alice, (state) => state?.here)
  await net.cut(alice.cero, bob.cero)
  await sees(carol, alice, isGone)
  await sees(carol, bob)
  await net.heal()
  await sees(carol, alice, (state) => state?.here)
  t.pass()
})

test('bad input, and the limits on size and rate', async (t) => {
  const [, { room }] = await gather(t)
  const text = (size) => 'x'.repeat(size)
  await refuses(t, () => room.presence.set('typing'), 'INVALID_ARGUMENT', { field: 'state' })
  await refuses(t, () => room.presence.set({ at: new Date() }), 'INVALID_ARGUMENT')
  await refuses(t, () => room.presence.set({ a: text(4096) }), 'LIMIT_EXCEEDED', {
    limit: 'presence'
  })
  await refuses(t, () => room.broadcast('', 1), 'INVALID_ARGUMENT', { field: 'name' })
  await refuses(t, () => room.broadcast('a', () => {}), 'INVALID_ARGUMENT', { field: 'data' })
  await refuses(t, () => room.broadcast('a', text(16_384)), 'LIMIT_EXCEEDED', {
    limit: 'broadcast'
  })
  let sent = 0
  const flood = () => {
    for (; sent < 100_000; sent++) room.broadcast('a')
  }
  await refuses(t, flood, 'LIMIT_EXCEEDED', { limit: 'broadcasts' })
  t.ok(sent >= LIMITS.broadcasts, `${sent} went`)
})

test('guard: a forged sender, a repeat, garbage and a flood', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  const { invite } = await alice.room.invites.create({ open: true, uses: 2 })
  const carol = await redeem(net, alice, invite)
  await agree(alice, bob, carol)
  const heard = record(alice.room, 'broadcast')
  const named = (name) => heard.filter((one) => one.name === name)
  const packets = tap(alice)
  const { send, seal, say } = forger(carol)
  bob.room.presence.set({ real: true })
  await sees(alice, bob, (state) => state?.real)

  say(saying('forged'), { as: bob })
  say(showing('{"forged":true}'), { as: bob })
  say({ type: 'gone' }, { as: bob })
  const { id, papers } = new StandIn(parseInvite(invite, 'room').seed)
  const [writer] = [...carol.room.space.access.roster.seats].find(([, seat]) => seat.member === id)
  say(saying('as the stand-in'), { writer: fromId(writer), device: papers.signers.device })
  say(saying('not json', '{'))
  say(saying('too large', JSON.stringify('x'.repeat(LIMITS.broadcast))))
  for (const size of [0, 40, 200, 100_000]) send(randomBytes(size))
  const once = seal(saying('once'))
  send(once)
  send(once)
  say(saying('last'))
  await eventually(() => named('last').length > 0, 'the last message')
  t.alike(
    heard.map(({ name, memberId }) => [name, memberId]),
    [
      ['once', carol.id],
      ['last', carol.id]
    ]
  )
  t.alike(await stateOf(alice, bob), { real: true })

  const [began, before] = [Date.now(), packets.length]
  for (let i = 0; i < 3000; i++) say(saying('flood'))
  await eventually(() => packets.length >= before + 3000, 'the flood')
  const allowed = LIMITS.broadcasts * (4 + (Date.now() - began) / 1000)
  const { length } = named('flood')
  t.ok(length >= LIMITS.broadcasts && length <= allowed, `${length} of 3,000 were taken`)
  bob.room.broadcast('honest')
  await eventually(() => named('honest').length > 0, 'another member to be heard')
})

test('guard: made-up sessions push nobody out, and made-up cursors fill no memory', async (t) => {
  const [, alice, bob, carol] = await gather(t, 'member', 'reader')
  bob.room.presence.set({ real: true })
  await sees(alice, bob, (state) => state?.real)
  const { online } = alice.room.space
  const isListed = () => online.list().some(({ member }) => member === bob.id)
  let wasGone = false
  alice.room.space.hub.watch(['presence'], () => (wasGone ||= !isListed()))
  for (let i = 1; i <= 80; i++) {
    // Together with Carol's real states these exceed her rate, so one may be dropped.
    await eventually(async () => {
      if ((await stateOf(alice, carol))?.session === i) return true
      forger(carol).say(showing(`{"session":${i}}`))
    }, `session ${i}`)
  }
  t.absent(wasGone)

  const [{ awareness }] = await Promise.all([alice, bob].map(({ room }) => room.doc('page')))
  awareness.setLocalState({})
  const [topic] = online.own.keys()
  for (let first = 1; first < 1000; first += 64) {
    const states = Array.from({ length: 64 }, (_, i) => [first + i, {}])
    bob.room.space.online.set(topic, fromUtf8(JSON.stringify(states)))
    await eventually(() => awareness.getStates().has(first), 'the next cursors')
  }
  t.ok(awareness.meta.size < 500, `${awareness.meta.size} clocks are kept`)
  bob.room.space.online.set(topic, fromUtf8('[[1,{"back":true}]]'))
  await eventually(() => awareness.getStates().get(1)?.back, 'a forgotten client to return')
})

test('guard: the removed are not heard, and get nothing that they can open', async (t) => {
  const [, alice, bob, carol] = await gather(t, 'member', 'member')
  const heard = record(alice.room, 'broadcast')
  const [carols, alices] = [tap(carol), tap(alice)]
  const { epoch } = carol.room.space.access
  const old = forger(bob).seal(saying('repeated'))
  carol.room.presence.set({ here: true })
  await sees(alice, carol, (state) => state?.here)

  await alice.room.members.delete(carol.id)
  t.is(await stateOf(alice, carol), undefined, 'she is off the list at once')
  await agree(alice, bob, carol)
  t.alike(await carol.room.presence.list(), [])
  await refuses(t, () => carol.room.broadcast('hello'), 'PERMISSION_DENIED')

  alices.length = carols.length = 0
  const { say, seal, send } = forger(carol)
  say(showing('{"here":true}'), { epoch })
  send(old)
  // Even with the present key, which a member could have handed her, she has no seat.
  say(saying('leaked key'), { epoch: alice.room.space.access.epoch })
  const last = seal(saying('old key'), { epoch })
  send(last)
  await eventually(() => alices.some((one) => b4a.equals(one, last)), 'her messages')
  bob.room.broadcast('secret')
  await eventually(() => heard.length > 0, "Bob's broadcast")
  t.alike(
    heard.map(({ name }) => name),
    ['secret']
  )
  t.is(await stateOf(alice, carol), undefined)

  const { space } = alice.room
  const opens = (keys) => (bytes) => {
    const packet = wire.packet.decode({ start: 0, end: bytes.length, buffer: bytes })
    return keys.some((key) => {
      const opened = wire.open(packet, { id: '', key }, space.constants.discoveryKey)
      return opened?.message.content.name === 'secret'
    })
  }
  t.ok(alices.some(opens([space.access.epoch.key])))
  t.absent(alices.some(opens(keysOf(carol.room.space, space))), 'no key of hers opens it')
  t.absent(carols.some(opens([space.access.epoch.key])), 'and it was not sent to her')
})

test('doc.awareness carries cursors, and nobody moves another’s', async (t) => {
  const [, alice, bob, carol] = await gather(t, 'reader', 'member')
  const [hers, his, other] = await Promise.all([
    alice.room.doc('notes'),
    bob.room.doc('notes'),
    bob.room.doc('other')
  ])
  const stateAt = (doc, { ydoc }) => doc.awareness.getStates().get(ydoc.clientID)
  hers.ydoc.getText('text').insert(0, 'Hello')
  const anchor = Y.createRelativePositionFromTypeIndex(hers.ydoc.getText('text'), 3)
  hers.awareness.setLocalStateField('cursor', { anchor, head: anchor })
  const changes = record(his.awareness, 'change')
  await eventually(() => stateAt(his, hers)?.cursor && his.ydoc.getText('text').length, 'a cursor')
  const position = Y.createRelativePositionFromJSON(stateAt(his, hers).cursor.anchor)
  t.is(Y.createAbsolutePositionFromRelativePosition(position, his.ydoc).index, 3)
  t.alike(changes[0].added, [hers.ydoc.clientID])
  t.is(other.awareness.getStates().size, 1, 'each document has its own')
  t.alike(await stateOf(bob, alice), {}, "and the app's state is apart")

  his.awareness.setLocalStateField('user', { name: 'Bob' })
  await eventually(() => stateAt(hers, his)?.user, "a reader's cursor")

  const [topic] = alice.room.space.online.own.keys()
  const stolen = [hers.ydoc.clientID, his.ydoc.clientID, 7].map((id) => [id, { forged: true }])
  carol.room.space.online.set(topic, fromUtf8(JSON.stringify([...stolen, 'junk', [1.5, {}]])))
  await eventually(() => his.awareness.getStates().has(7), "Carol's own")
  t.is(his.awareness.getStates().size, 3)
  t.absent(stateAt(his, hers).forged || stateAt(his, his).forged)

  const before = hers.ydoc.clientID
  resetDoc(hers.ydoc, Y.encodeStateAsUpdate(hers.ydoc), null, { failed: t.fail, refused: t.fail })
  t.is(hers.awareness.clientID, hers.ydoc.clientID, 'it follows a reset')
  await eventually(() => stateAt(his, hers)?.cursor, 'the cursor under its new id')
  t.absent(his.awareness.getStates().has(before))

  const errors = record(alice.room, 'error')
  hers.awareness.setLocalStateField('large', 'x'.repeat(LIMITS.awareness))
  t.is(errors[0]?.details.limit, 'awareness')
  await hers.close()
  await eventually(() => !stateAt(his, hers), 'the cursor to go with the document')
})
