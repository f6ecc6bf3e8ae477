import b4a from 'b4a'
import test from 'brittle'
import { Identity, Room } from 'cero'
import { STALL } from '../../../dist/lib/async/stall.js'
import { parseInvite } from '../../../dist/lib/space/joining/invite-code.js'
import { StandIn } from '../../../dist/lib/space/joining/stand-in.js'
import { CarrierBlocks } from '../../../dist/lib/space/sync/carriers/carrier-blocks.js'
import { PeerChannels } from '../../../dist/lib/space/sync/peer-channels.js'
import { CLOSE_AT } from '../../../dist/lib/space/volumes/rules/due.js'
import { corestore, ids, opened, record, refuses, testnet } from '../../helpers/app.js'
import {
  agree,
  canOpen,
  eventually,
  gather,
  hasSoundKey,
  invite,
  reads,
  redeem,
  rolesOf,
  split,
  writeNodes
} from '../../helpers/people.js'

const WAIT = { timeout: 60_000 }

async function sleep(...peers) {
  for (const peer of peers) await peer.sync.flushed(WAIT)
  await Promise.all(peers.map((peer) => peer.close()))
}

/** Alice, with a mirror that nobody else is told of. */
async function withMirror(t) {
  const net = await testnet(t)
  const options = { mirrors: [(await net.mirror()).key] }
  const alice = await net.peer(null, options)
  const room = await alice.rooms.create({ name: 'Club' })
  const wake = async (peer = alice) => {
    const again = await net.peer(null, { dir: peer.dir, ...(peer === alice && options) })
    return [again, await again.rooms.open(room.id)]
  }
  return { net, alice, room, wake }
}

/** Whether the string alone opens a batch with `text`, given all that `insider` has recorded. */
function stringOpens(code, { room }, text) {
  const participant = { openers: () => [new StandIn(parseInvite(code, 'room').seed).box] }
  return canOpen({ access: { keyring: { keys: [] }, participant } }, room.space, text)
}

const standIns = ({ room }) => room.space.access.roster.standIns.size

test('Bob joins, reads and writes while Alice is away, with no mirrors of his own', async (t) => {
  const { net, alice, room, wake } = await withMirror(t)
  await room.settings.set('topic', 'tea')
  const file = await room.files.save(b4a.from('a photo'))
  const { id, invite: code } = await room.invites.create({ open: true })
  t.alike(ids(await room.members.list()), [alice.id], 'the stand-in is not listed')
  t.is(await room.members.count(), 1)
  t.alike(
    (await room.invites.list()).map((one) => [one.id, one.open, one.invite]),
    [[id, true, code]]
  )
  await refuses(t, room.leave(), 'LAST_MEMBER')
  await sleep(alice)

  const bob = await net.peer(null)
  const stages = []
  const onProgress = ({ stage }) => stages.push(stage)
  const bobs = await bob.rooms.pair(`Come in:\n> ${code.replace(/.{60}/g, '$&\n> ')}.`, {
    onProgress
  })
  t.alike(stages, ['searching', 'connected', 'admitted', 'syncing'])
  t.is(await bobs.settings.get('topic'), 'tea')
  t.is(b4a.toString(await bobs.files.get(file, WAIT)), 'a photo')
  t.alike(ids(await bobs.members.list()), [alice.id, bob.id])
  t.alike(ids(await bobs.devices.list()), [alice.deviceId, bob.deviceId])
  t.is((await bob.rooms.list())[0].name, 'Club')
  await bobs.settings.set('answer', 'after the last use')
  await bobs.sync.flushed(WAIT)
  t.ok(await stringOpens(code, { room: bobs }, 'tea'))
  t.absent(await stringOpens(code, { room: bobs }, 'after the last use'), 'it has a new key')
  await bob.close()

  const carol = await net.peer(null)
  await refuses(t, carol.rooms.pair(code), 'INVALID_INVITE', { reason: 'spent' })
  t.alike(await carol.rooms.list(), [])

  const [again, alices] = await wake()
  t.is(await reads({ room: alices }, 'answer'), 'after the last use')
  t.alike(await alices.invites.list(), [])
  await alices.settings.set('later', 'news')
  await sleep(again)
  t.is(await reads({ room: (await wake(bob))[1] }, 'later'), 'news', 'he keeps the mirror')
})

test('a public room, past its first volume and a compaction', async (t) => {
  const before = { ...CLOSE_AT }
  Object.assign(CLOSE_AT, { first: 20, writes: 20 })
  t.teardown(() => Object.assign(CLOSE_AT, before))
  const { net, alice, room, wake } = await withMirror(t)
  const made = await room.invites.create({ open: true, role: 'reader', uses: Infinity })
  t.ok(room.space.hasVolumes, 'a crowd is not left to Autobase')
  await writeNodes(room, 25)
  await room.compact()
  await writeNodes(room, 5)
  await sleep(alice)

  const readers = await Promise.all([1, 2, 3].map(() => net.peer(null)))
  const rooms = await Promise.all(readers.map((peer) => peer.rooms.pair(made.invite)))
  for (const one of rooms) t.is(await one.getCounter('n'), 30)
  await refuses(t, rooms[0].settings.set('a', 1), 'PERMISSION_DENIED')
  for (const one of rooms) await one.sync.flushed(WAIT)
  await Promise.all(readers.map((peer) => peer.close()))

  const [, alices] = await wake()
  await eventually(async () => (await alices.members.count()) === 4, 'the readers')
  t.is((await alices.invites.get(made.id)).used, 3)
})

test('a newcomer opens few carriers, however many runs have written since the last closing', async (t) => {
  const net = await testnet(t)
  t.timeout(240_000)
  const options = { bootstrap: net.bootstrap, mirrors: [(await net.mirror()).key] }
  const store = await corestore(t)
  const identity = await opened(t, new Identity(store, null, { replicate: false }))
  const run = async (work) => {
    const room = await opened(t, new Room(store.namespace('room'), null, identity, options))
    const result = await work(room)
    await sleep(room)
    return result
  }
  const { invite: code } = await run((room) => room.invites.create({ open: true, uses: Infinity }))
  const runs = 48
  for (let i = 0; i < runs; i++) await run((room) => room.incCounter('n'))

  const [{ isCarrier }, cores] = [CarrierBlocks.prototype, new Set()]
  CarrierBlocks.prototype.isCarrier = function (core) {
    cores.add(core.id)
    return isCarrier.call(this, core)
  }
  t.teardown(() => (CarrierBlocks.prototype.isCarrier = isCarrier))
  const bobs = await (await net.peer(null)).rooms.pair(code)
  t.is(await bobs.getCounter('n'), runs, 'also the writes of those that the mirror does not list')
  t.ok(cores.size < runs, `he opened ${cores.size}`)
})

test('guard: an open invite that is used after its deletion', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  const { id, invite: code } = await alice.room.invites.create({ open: true, uses: 5 })
  await agree(alice, bob)
  await split(net, [alice], [bob])
  await alice.room.invites.delete(id)
  await alice.room.settings.set('secret', 'after the deletion')
  t.is(standIns(alice), 0)

  // Bob has not heard of it, so neither does Carol, as with a mirror that is behind.
  const carol = await redeem(net, bob, code)
  const removed = record(carol.room, 'removed')
  await net.heal()
  await agree(alice, bob, carol)
  await eventually(() => removed.length > 0, 'Carol to be out')
  t.alike(await rolesOf(bob, carol), [null])
  await alice.room.settings.set('more', 'after the merge')
  await agree(alice, bob, carol)
  for (const text of ['after the deletion', 'after the merge']) {
    t.ok(await canOpen(bob.room.space, alice.room.space, text))
    t.absent(await canOpen(carol.room.space, alice.room.space, text))
    t.absent(await stringOpens(code, alice, text))
  }
  await refuses(t, carol.cero.rooms.pair(code), 'INVALID_INVITE', { reason: 'deleted' })
  t.absent(carol.room.closed, 'a refusal leaves her what she had')
  await refuses(t, redeem(net, alice, code), 'INVALID_INVITE', { reason: 'deleted' })
})

test('uses holds when two who could not see each other have joined', async (t) => {
  const [net, alice, bob] = await gather(t, 'reader')
  const { invite: code } = await alice.room.invites.create({ open: true })
  await agree(alice, bob)
  await split(net, [alice], [bob])
  const guests = await Promise.all([redeem(net, alice, code), redeem(net, bob, code)])
  await net.heal()
  await net.confirm()
  const roles = await rolesOf(alice, ...guests)
  t.alike(roles.filter(Boolean), ['member'])
  await alice.room.settings.set('after', 'the merge is over')
  await agree(alice, bob, ...guests)
  t.ok(hasSoundKey(alice) && standIns(alice) === 0)
  for (const [i, { room }] of guests.entries())
    t.is(await canOpen(room.space, alice.room.space, 'the merge is over'), roles[i] !== null)
})

test('the stand-in goes when its invite expires, or its maker is removed or leaves', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'member', 'member')
  const brief = await alice.room.invites.create({ open: true, expires: Date.now() + 1500 })
  const { epoch } = alice.room.space.access
  await eventually(() => standIns(alice) === 0 && hasSoundKey(alice), 'the expiry')
  t.not(alice.room.space.access.epoch.id, epoch.id)
  await refuses(t, redeem(net, alice, brief.invite), 'INVITE_EXPIRED')

  const codes = []
  for (let i = 0; i < 7; i++) codes.push((await bob.room.invites.create({ open: true })).invite)
  await carol.room.invites.create({ open: true })
  await agree(alice, bob, carol)
  await alice.room.members.delete(bob.id)
  t.is(standIns(alice), 1)
  await alice.room.settings.set('next', 'after the removal')
  await agree(alice, carol)
  for (const code of codes) t.absent(await stringOpens(code, alice, 'after the removal'))

  await split(net, [carol])
  await carol.room.leave()
  t.is(standIns(carol), 0)
})

test('guard: a peer that claims to know more does not keep an invite from expiring', async (t) => {
  const { after } = STALL
  STALL.after = 1500
  t.teardown(() => (STALL.after = after))
  const [, alice, bob] = await gather(t, 'reader')
  const { tell } = PeerChannels.prototype
  t.teardown(() => (PeerChannels.prototype.tell = tell))
  PeerChannels.prototype.tell = function (own, other) {
    const isBob = b4a.equals(own.writer, bob.room.space.log.writer)
    tell.call(this, isBob ? { ...own, controlLength: 1e6 } : own, other)
  }
  await alice.room.settings.set('first', 'so that Bob reports')
  await eventually(() => !alice.room.space.hasHeardAll, 'the claim')
  const { invite } = await alice.room.invites.create({ open: true, expires: Date.now() + 1000 })
  await eventually(() => standIns(alice) === 0, 'the expiry')
  await alice.room.settings.set('next', 'after the expiry')
  await alice.room.space.drain()
  t.absent(await stringOpens(invite, alice, 'after the expiry'))
  t.absent(alice.room.space.hasHeardAll, 'the claim stood throughout')
})

test('whoever was removed comes back by an open invite, with or without a member there', async (t) => {
  const { net, alice, room } = await withMirror(t)
  const bob = await net.peer(null)
  const open = async () => (await room.invites.create({ open: true })).invite
  const bobs = await bob.rooms.pair(await open())
  const removeBob = async () => {
    await net.settle()
    await room.members.delete(bob.id)
    await eventually(() => !bobs.writable, 'the removal')
  }
  await removeBob()
  t.is(await bob.rooms.pair(await open()), bobs, 'a member answers, and his object goes on')
  await removeBob()
  await room.settings.set('meanwhile', 'away')
  const code = await open()
  await sleep(alice)
  const again = await bob.rooms.pair(code)
  t.is(await again.settings.get('meanwhile'), 'away')
  await again.settings.set('back', true)
  t.is(await bob.rooms.pair(code), again, 'a member just opens the room')
})

test('a standalone Room joins by an open invite', async (t) => {
  const { net, alice, room } = await withMirror(t)
  await room.settings.set('topic', 'tea')
  const { invite: code } = await room.invites.create({ open: true })
  await sleep(alice)
  const store = await corestore(t)
  const identity = await opened(t, new Identity(store, null, { bootstrap: net.bootstrap }))
  const joined = await opened(t, Room.pair(store.namespace('room'), null, identity, code).resolve())
  t.is(await joined.settings.get('topic'), 'tea')
  t.ok(joined.writable)
})

test('what cannot be open, and the stand-in is nobody to act on', async (t) => {
  const [net, alice] = await gather(t)
  const create = (target, options) => () => target.invites.create(options)
  await refuses(t, create(alice.cero, { open: true }), 'INVALID_ARGUMENT', { field: 'open' })
  await refuses(t, create(alice.room, { open: 1 }), 'INVALID_ARGUMENT', { field: 'open' })
  const hooked = await (await net.peer({ admit: () => true })).rooms.create()
  await refuses(t, create(hooked, { open: true }), 'INVALID_ARGUMENT', { field: 'open' })
  const reader = await invite(net, alice, { role: 'reader' })
  await refuses(t, create(reader.room, { open: true, role: 'reader' }), 'PERMISSION_DENIED')

  await alice.room.invites.create({ open: true })
  const [id] = alice.room.space.access.roster.standIns.keys()
  t.is(await alice.room.members.get(id), null)
  await refuses(t, alice.room.members.set(id, { role: 'admin' }), 'NOT_FOUND')
  await refuses(t, alice.room.members.delete(id), 'NOT_FOUND')
})
