import b4a from 'b4a'
import test from 'brittle'
import { Identity, Room } from 'cero'
import { toId } from '../../../dist/lib/base/bytes.js'
import { sealedInviteOf } from '../../../dist/lib/room/teams/child-invites.js'
import { ParentLinks } from '../../../dist/lib/room/teams/parent-links.js'
import { TEAM_TIMES } from '../../../dist/lib/room/teams/turn.js'
import { editParent, readChildren, readSealed } from '../../../dist/lib/room/teams/team-rules.js'
import { hasSpace, parseInvite, StandIn } from '../../../dist/lib/space/index.js'
import { corestore, ids, opened, record, refuses, testnet } from '../../helpers/app.js'
import { agree, canOpen, eventually, gather, invite, reads, split } from '../../helpers/people.js'
import { contentsOf, OFFLINE } from '../../helpers/storage.js'

Object.assign(TEAM_TIMES, { gather: 50, defer: 1000, doubt: 2500 })

/** The room as `person` has it, once it is on their list. */
async function listed({ cero }, { id }) {
  await eventually(() => cero.rooms.get(id), 'the child to be listed')
  return cero.rooms.open(id)
}

/** Waits until `room` has these roles for `people`, and null for those who are out. */
async function hasRoles(t, room, people, roles, what) {
  const now = () =>
    Promise.all(people.map(async ({ id }) => (await room.members.get(id))?.role ?? null))
  await eventually(async () => `${await now()}` === `${roles}`, what).catch(() => {})
  t.alike(await now(), roles, what)
}

const postedIn = async (parent, child) =>
  (await readChildren(parent.space)).find(({ id }) => id === child.id)

/** Whether `text` opens with the keys of `room`, or with those of an invite that was posted. */
async function canRead(room, codes, insider, text) {
  const { keyring, participant } = room.space.access
  const boxes = codes.map(({ seed }) => new StandIn(seed).box)
  const openers = () => [...participant.openers(), ...boxes]
  await insider.space.drain()
  return canOpen({ access: { keyring, participant: { openers } } }, insider.space, text)
}

async function codesOf(parent, child) {
  const row = await postedIn(parent, child)
  const sealed = await sealedInviteOf(parent.space, row)
  return [parseInvite(row.invite, 'room'), ...(sealed ? [sealed] : [])]
}

test("the parent's members are members of the child, in the higher of their roles", async (t) => {
  const [net, alice, bob, carol, dave] = await gather(t, 'admin', 'member', 'reader')
  const child = await alice.cero.rooms.create({ name: 'Project' })
  await child.settings.set('plan', 'tea')
  await invite(net, { ...alice, room: child }, { role: 'reader' }, bob)
  await invite(net, { ...alice, room: child }, { role: 'member' }, dave)
  const lists = record(carol.room.children.subscribe(), 'data')
  await child.extend(alice.room)

  t.is(await (await listed(carol, child)).settings.get('plan'), 'tea')
  await hasRoles(t, child, [bob, carol, dave], ['admin', 'member', 'member'], 'the higher role')
  await eventually(() => lists.at(-1)[0]?.joined, 'the subscription')
  t.alike(lists.at(-1), [{ id: child.id, name: 'Project', joined: true }])
  t.alike(await child.invites.list(), [], "the team's invites are not the app's")
  t.is(await child.members.count(), 4)
  await child.profile.set({ name: 'Renamed' })
  await eventually(() => lists.at(-1)[0].name === 'Renamed', 'the new name')

  const erin = await invite(net, bob, { role: 'member' })
  await listed(erin, child)
  await hasRoles(t, child, [erin], ['member'], 'a newcomer needs no further invite')
  await refuses(t, child.members.delete(erin.id), 'PERMISSION_DENIED', { reason: 'inherited' })

  await alice.room.members.set(carol.id, { role: 'reader' })
  await hasRoles(t, child, [carol], ['reader'], 'a role follows the parent')
  await child.members.set(erin.id, { role: 'member' })
  await net.settle()
  await child.unextend(alice.room.id)
  const own = ['reader', null, 'member', 'member']
  await hasRoles(t, child, [bob, carol, dave, erin], own, 'what they have in their own right')
  await net.settle()
  t.alike(await carol.room.children.list(), [])
  t.is(child.space.access.roster.standIns.size, 0)
  await refuses(t, child.unextend(alice.room), 'NOT_FOUND')
})

test("whoever is removed is out of each child before the remover's next write", async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'member', 'member')
  const [child, grandchild, closed] = await Promise.all(
    [1, 2, 3].map(() => alice.cero.rooms.create())
  )
  await invite(net, { ...alice, room: child }, { role: 'reader' }, carol)
  await grandchild.extend(child)
  await child.extend(alice.room)
  await closed.extend(alice.room, { role: 'reader' })
  const bobs = await Promise.all([child, grandchild, closed].map((room) => listed(bob, room)))
  await net.settle()
  const codes = [
    await codesOf(bob.room, child),
    await codesOf(bobs[0], grandchild),
    await codesOf(bob.room, closed)
  ]
  t.alike(
    codes.map(({ length }) => length),
    [2, 2, 1]
  )

  // Alone, so that nobody else does it for her. One child is closed, and opens after a restart.
  await split(net, [alice])
  await alice.cero.rooms.close(closed)
  await alice.room.members.delete(bob.id)
  await alice.room.members.delete(carol.id)
  t.alike(ids(await child.members.list()), [alice.id, carol.id], 'Carol is in by her own right')
  t.is((await child.members.get(carol.id)).role, 'reader')
  t.alike(ids(await grandchild.members.list()), [alice.id, carol.id])
  // With no work in the background, only the write itself can put them out.
  TEAM_TIMES.gather = 1500
  const cero = await net.restart(alice.cero)
  const rooms = await Promise.all([child, grandchild, closed].map(({ id }) => cero.rooms.open(id)))
  for (const room of rooms) await room.settings.set('next', 'after the removal')
  for (const room of rooms) await eventually(() => room.sync.status().pending === 0, 'the write')
  TEAM_TIMES.gather = 50
  for (const [i, room] of rooms.entries()) {
    t.ok(await canRead(room, [], room, 'after the removal'))
    t.absent(await canRead(bobs[i], codes[i], room, 'after the removal'), 'nor by the old invites')
  }

  await net.heal()
  await eventually(() => bobs.every(({ space }) => space.access.removed), 'Bob to hear of it')
  const parent = await cero.rooms.open(alice.room.id)
  await invite(net, { cero, room: parent }, {}, bob)
  await hasRoles(t, rooms[1], [bob], ['member'], 'back in the parent, he is back in all')
})

test('a removal reaches through closed rooms, also when the parent is then unlisted', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'member')
  const dave = await invite(net, alice, { role: 'member' })
  const { rooms } = alice.cero
  const [middle, last] = [await rooms.create(), await rooms.create()]
  await last.extend(middle, { role: 'member' })
  await middle.extend(alice.room, { role: 'member' })
  const [carols, daves] = await Promise.all([carol, dave, bob].map((one) => listed(one, last)))
  await net.settle()

  // Bob cannot follow this himself: in the children he does not outrank Carol.
  await rooms.close(middle)
  await bob.room.members.delete(carol.id)
  await eventually(async () => !(await alice.room.members.get(carol.id)), 'Alice to hear of it')
  await last.settings.set('next', 'without Carol')
  await eventually(async () => (await daves.settings.get('next')) === 'without Carol', 'the write')
  t.absent(await canRead(carols, [], last, 'without Carol'))
  t.is(await last.members.get(carol.id), null)

  await net.settle()
  await Promise.all([middle, last].map(({ id }) => rooms.close(id)))
  await alice.room.members.delete(dave.id)
  await rooms.delete(alice.room.id)
  const again = await rooms.open(last.id)
  await again.settings.set('next', 'without Dave')
  t.absent(await canRead(daves, [], again, 'without Dave'))
  t.is(await again.members.get(dave.id), null)
})

test('an owner who is not in a parent sees it, and removes its members by ending the link', async (t) => {
  const [net, alice, bob] = await gather(t, 'admin')
  const parent = await bob.cero.rooms.create()
  const carol = await invite(net, { ...bob, room: parent }, { role: 'member' })
  await bob.room.extend(parent)
  const carols = await listed(carol, alice.room)
  await net.settle()
  const codes = await codesOf(carol.room, alice.room)
  const posted = await postedIn(carol.room, alice.room)
  const secrets = [b4a.from(posted.invite.slice(-80)), ...codes.map(({ seed }) => seed)]
  const holds = (file) => secrets.some((secret) => b4a.includes(file, secret))
  t.absent(contentsOf(carol.cero.dir).some(holds), "no file holds the child's invite")

  t.alike(await alice.room.parents.list(), [{ id: parent.id, role: null, join: 'always' }])
  await refuses(t, alice.room.members.delete(carol.id), 'PERMISSION_DENIED', {
    reason: 'inherited',
    parentId: parent.id
  })
  await alice.room.unextend(parent.id)
  await alice.room.settings.set('next', 'without the team')
  t.absent(await canRead(carols, codes, alice.room, 'without the team'))
  t.is(await alice.room.members.get(carol.id), null)
  t.alike(await alice.room.parents.list(), [])
})

test("nobody need be in every parent, and a write waits for a parent's news", async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'reader')
  const child = await alice.cero.rooms.create()
  const dave = await invite(net, { ...alice, room: child }, { role: 'admin' })
  await dave.room.extend(await dave.cero.rooms.create())
  await child.extend(alice.room)
  const [bobs] = await Promise.all([listed(bob, child), listed(carol, child)])
  await hasRoles(t, child, [bob], ['admin'])
  await alice.room.members.set(bob.id, { role: 'member' })
  await hasRoles(t, child, [bob], ['member'], 'lowered by Alice, who is not in the other parent')
  await net.settle()

  // Dave is not in Alice's room, so he brings Bob only the child's half of the removal.
  const { doubt } = TEAM_TIMES
  TEAM_TIMES.doubt = 1e9
  t.teardown(() => (TEAM_TIMES.doubt = doubt))
  await split(net, [alice, dave])
  await alice.room.members.delete(carol.id)
  await agree({ room: child }, dave)
  await split(net, [dave, bob], [carol])
  await agree(dave, { room: bobs })
  t.ok(await bob.room.members.get(carol.id), 'he has not heard of it in the parent')

  const [{ beforeWrite }, answers] = [ParentLinks.prototype, []]
  ParentLinks.prototype.beforeWrite = async function (...args) {
    const mayWrite = await beforeWrite.apply(this, args)
    if (this.space === bobs.space) answers.push(mayWrite)
    return mayWrite
  }
  t.teardown(() => (ParentLinks.prototype.beforeWrite = beforeWrite))
  await bobs.settings.set('plan', 'tea')
  await eventually(() => answers.length >= 2, 'a second try to send it')
  // His log may grow all the same, since he confirms and shares keys meanwhile.
  const sent = bobs.space.projection.outbox.groups.map((group) => group.sent)
  t.alike([sent, answers.includes(true)], [[false], false], 'it is held back')
  t.is(await bobs.settings.get('plan'), 'tea')
  await split(net, [carol])
  t.is(await reads({ room: child }, 'plan'), 'tea')
})

test('another admin follows a removal, and an on-demand child is joined when opened', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'member', 'member')
  const child = await bob.cero.rooms.create({ name: 'Archive' })
  await child.settings.set('old', 'news')
  await child.extend(bob.room, { join: 'on-demand', role: 'admin' })
  await net.settle()
  t.alike(await carol.room.children.list(), [{ id: child.id, name: 'Archive', joined: false }])
  t.absent(await hasSpace(carol.cero.identity.slot.db, child.discoveryKey), 'nothing is downloaded')
  t.is(await child.members.count(), 1)

  const carols = await carol.cero.rooms.open(child.id)
  t.is(await carols.settings.get('old'), 'news')
  t.ok((await carol.room.children.get(child.id)).joined)
  await hasRoles(t, child, [carol], ['admin'], 'the role that was given')
  await net.settle()
  await carols.leave()
  await net.settle()
  t.is(await child.members.count(), 1, 'whoever leaves stays out')
  await carol.cero.rooms.open(child.id)
  await hasRoles(t, child, [carol], ['admin'], 'until they open it again')

  await alice.room.members.delete(carol.id)
  await hasRoles(t, child, [carol], [null], 'Alice is not in the child, and Bob follows')
  await refuses(t, alice.cero.rooms.open(toId(new Uint8Array(32))), 'NOT_FOUND')
})

test("guard: a parent's member gets no more of the child than is due", async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'member', 'reader')
  const child = await alice.cero.rooms.create()
  await child.extend(alice.room)
  const [bobs] = await Promise.all([bob, carol].map((person) => listed(person, child)))
  await net.settle()
  await hasRoles(t, child, [bob, carol], ['member', 'reader'], 'their own roles')
  const row = await postedIn(carol.room, child)
  const { sealed } = row
  const boxes = await carol.room.space.read((tables) => readSealed(tables, child.id))
  t.is(boxes.length, 2)
  t.absent(
    boxes.some(({ box }) => carol.room.space.access.openBox(box)),
    'no box opens for a reader'
  )

  await refuses(t, bobs.extend(bob.room, { role: 'member' }), 'PERMISSION_DENIED', {
    needed: 'admin'
  })
  await refuses(t, editParent(bobs.space, { id: bob.room.id, role: 'admin' }), 'PERMISSION_DENIED')
  const own = await carol.cero.rooms.create()
  await refuses(t, own.extend(carol.room), 'PERMISSION_DENIED', { needed: 'member' })

  // Carol passes her invite on to someone who is not in the parent.
  const stranger = await net.peer()
  const strangers = await stranger.rooms.pair(row.invite)
  await eventually(() => strangers.space.access.removed, 'the stranger to be put out')

  const [, held] = await codesOf(bob.room, child)
  await alice.room.members.set(bob.id, { role: 'reader' })
  await hasRoles(t, child, [bob], ['reader'], 'demoted')
  t.absent(child.space.access.roster.invites.has(toId(sealed)), 'the invite that he knew has ended')
  t.absent(child.space.access.roster.members.has(new StandIn(held.seed).id))

  await net.settle()
  const { invite: last } = await postedIn(bob.room, child)
  await alice.room.members.delete(bob.id)
  await eventually(() => bobs.space.access.removed, 'Bob to be out')
  await refuses(t, bob.cero.rooms.pair(last), 'INVALID_INVITE', { reason: 'deleted' })
})

test('guard: an admin does not become an owner by extending a room of their own', async (t) => {
  const [net, alice, bob] = await gather(t, 'admin')
  const own = await bob.cero.rooms.create()
  await invite(net, { ...bob, room: own }, {}, alice)
  await refuses(t, bob.room.extend(own, { role: 'owner' }), 'PERMISSION_DENIED')
  await bob.room.extend(own)
  await editParent(bob.room.space, { id: own.id, ceiling: 'owner' })
  await net.settle()
  await hasRoles(t, alice.room, [bob], ['admin'], "Alice's device does not promote him")
  await alice.room.extend(own.id)
  await hasRoles(t, alice.room, [bob], ['owner'], 'unless she extends it herself')
})

test('a cycle is refused, and one that two admins make at once is broken', async (t) => {
  const [net, alice, bob] = await gather(t, 'admin')
  const [b, c] = await Promise.all([1, 2].map(() => alice.cero.rooms.create()))
  const cycle = { field: 'parent', reason: 'cycle' }
  await b.extend(alice.room, { join: 'on-demand' })
  await c.extend(b)
  await refuses(t, alice.room.extend(alice.room), 'INVALID_ARGUMENT', cycle)
  await refuses(t, alice.room.extend(c), 'INVALID_ARGUMENT', cycle)
  const { room: bobsC } = await invite(net, { ...alice, room: c }, { role: 'admin' }, bob)
  await refuses(t, bob.room.extend(bobsC), 'INVALID_ARGUMENT', cycle)
  await c.unextend(b)
  await net.settle()

  await split(net, [alice], [bob])
  await Promise.all([c.extend(alice.room), bob.room.extend(bobsC)])
  await net.heal()
  const links = async () => [
    await alice.room.children.get(c.id),
    await c.children.get(alice.room.id)
  ]
  await net.settle()
  t.is((await links()).filter(Boolean).length, 1)

  await refuses(t, c.extend(7), 'INVALID_ARGUMENT', { field: 'parent' })
  await refuses(t, c.extend(b, { join: 'never' }), 'INVALID_ARGUMENT', { field: 'join' })
  await refuses(t, c.extend(b, { role: 'boss' }), 'INVALID_ARGUMENT', { field: 'role' })
  await refuses(t, c.extend(toId(new Uint8Array(32))), 'NOT_FOUND')
  const store = await corestore(t)
  const identity = await opened(t, new Identity(store, null, OFFLINE))
  const alone = await opened(t, new Room(store.namespace('room'), null, identity))
  await refuses(t, alone.extend(b), 'INVALID_ARGUMENT')
})

test('with every member away, an open invite to the parent brings its children', async (t) => {
  const net = await testnet(t)
  const alice = await net.peer(null, { mirrors: [(await net.mirror()).key] })
  const [parent, child, grandchild] = await Promise.all([1, 2, 3].map(() => alice.rooms.create()))
  await child.extend(parent)
  await grandchild.extend(child)
  await grandchild.settings.set('deep', 'down')
  const { invite: code } = await parent.invites.create({ open: true })
  await net.settle()
  await alice.close()

  const cero = await net.peer(null)
  await cero.rooms.pair(code)
  const room = await listed({ cero }, grandchild)
  t.is(await room.settings.get('deep'), 'down')
  t.ok(room.writable, 'in his own role')
})
