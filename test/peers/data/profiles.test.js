import fs from '#fs'
import test from 'brittle'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import {
  hashAvatar,
  membersTable,
  SET_MEMBER,
  UPDATE_MEMBER
} from '../../../dist/lib/data/rules/member-rules.js'
import { allRecords } from '../../../dist/lib/files/file-cores.js'
import { editMembership, readMemberships } from '../../../dist/lib/identity/memberships.js'
import { under } from '../../../dist/lib/store/keyspace.js'
import { spec } from '../../fixtures/format-1/spec/index.js'
import { testnet } from '../../helpers/app.js'
import { failure, tmp } from '../../helpers/index.js'
import { agree, eventually, gather, link, split } from '../../helpers/people.js'

const SIZE = 200_000

/** How many avatars would fit in what a space keeps: its journal, rows and undo records. */
async function avatarsIn({ keys }) {
  const pairs = await keys.scan(under(''))
  return Math.floor(pairs.reduce((sum, [, value]) => sum + value.length, 0) / SIZE)
}

const shows = (viewer, { id }, check) =>
  eventually(async () => check(await viewer.room.members.get(id)), 'the profile')

function writeCopy({ id, room }, name, fields) {
  const { seatKey } = room.space.access.member
  return room.space.write(name, membersTable.codec.encode({ id, seatKey, ...fields }))
}

test('an avatar is stored again only when it changes', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  const avatar = randomBytes(SIZE)
  await alice.cero.profile.set({ name: 'Alice', avatar })
  await alice.room.profile.set({ name: 'Room', avatar })
  const phone = await link(net, alice)
  await agree(alice, bob, phone)
  const stored = () => Promise.all([bob.room.space, alice.cero.identity.space].map(avatarsIn))
  const before = await stored()

  await alice.cero.devices.delete(phone.cero.deviceId)
  for (let i = 0; i < 5; i++) {
    await alice.cero.profile.set({ meta: { status: i } })
    await alice.cero.profile.set({ ...(await alice.cero.profile.get()), name: `Alice ${i}` })
    await alice.room.profile.set({ ...(await alice.room.profile.get()), name: `Room ${i}` })
  }
  await agree(alice, bob)
  t.alike(await stored(), before)
  const member = await bob.room.members.get(alice.id)
  t.alike([member.name, member.meta, member.avatar], ['Alice 4', { status: 4 }, avatar])
  t.alike(await bob.room.profile.get(), { name: 'Room 4', description: null, meta: null, avatar })

  const other = randomBytes(SIZE)
  await Promise.all([other, avatar].map((one) => alice.room.profile.set({ avatar: one })))
  t.alike((await alice.room.profile.get()).avatar, avatar, 'the last of two calls wins')
  await alice.cero.profile.set({ avatar: other })
  await shows(bob, alice, (copy) => other.equals(copy.avatar))
  await alice.cero.profile.set({ avatar: null })
  await shows(bob, alice, (copy) => copy.avatar === null)
})

test('a copy that names another avatar, or another member, changes nothing', async (t) => {
  const [, alice, bob] = await gather(t, 'member')
  await writeCopy(bob, SET_MEMBER, { name: 'Bob', avatar: randomBytes(8) })
  await writeCopy(bob, UPDATE_MEMBER, { name: 'Rob', avatarHash: hashAvatar(randomBytes(8)) })
  const forged = writeCopy(bob, UPDATE_MEMBER, { id: alice.id, avatarHash: hashAvatar(null) })
  t.is((await failure(forged)).code, 'PERMISSION_DENIED')
  await agree(alice, bob)
  t.is((await alice.room.members.get(bob.id)).name, 'Bob')
})

test('a new name comes with its avatar while a member has the first release', async (t) => {
  const [, alice, bob] = await gather(t, 'member')
  await writeCopy(bob, SET_MEMBER, { name: 'Bob' })
  await alice.cero.profile.set({ name: 'Alice', avatar: randomBytes(SIZE) })
  await agree(alice, bob)
  const before = await avatarsIn(bob.room.space)
  await alice.cero.profile.set({ name: 'Alicia' })
  await agree(alice, bob)
  t.is(await avatarsIn(bob.room.space), before + 1)
})

test('two devices that edit a profile apart end with one copy', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  await alice.cero.profile.set({ avatar: randomBytes(SIZE) })
  const phone = await link(net, alice)
  await eventually(() => phone.cero.profile.get())
  await split(net, [phone])
  const avatar = randomBytes(SIZE)
  await alice.cero.profile.set({ avatar })
  await phone.cero.profile.set({ meta: 'away' })
  await split(net)
  await shows(bob, alice, (copy) => copy.meta === 'away' && avatar.equals(copy.avatar))
  t.pass()
})

for (const name of ['Real', null]) {
  test(`the list of rooms drops a name that was undone, for ${name}`, async (t) => {
    const [net, alice, bob] = await gather(t, 'admin')
    if (name) await alice.room.profile.set({ name })
    await agree(alice, bob)
    const listed = async () => (await bob.cero.rooms.get(bob.room.id)).name
    await split(net, [bob])
    await alice.room.members.set(bob.id, { role: 'reader' })
    await alice.room.settings.set('after', true)
    const { log } = alice.room.space
    await eventually(() => alice.room.sync.status().pending === 0 && log.confirmed === log.length)
    bob.room.on('rejected', () => {})
    await bob.room.profile.set({ name: 'Undone' })
    t.is(await listed(), 'Undone')
    await split(net)
    await eventually(async () => (await listed()) === name)
    t.is((await bob.room.profile.get())?.name ?? null, name)
  })
}

test('a listed name that the room lacks stands until the room is synchronized', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  await alice.room.profile.set({ name: 'Real' })
  await agree(alice, bob)
  const { id } = bob.room
  const home = bob.cero.identity.space
  await split(net, [bob])
  await bob.cero.rooms.close(id)
  await editMembership(home, { id, name: 'Newer', revision: 9 })
  const room = await bob.cero.rooms.open(id)
  await room.profile.set({ meta: 1 })
  t.is((await bob.cero.rooms.get(id)).name, 'Newer')
  await split(net)
  await eventually(async () => (await readMemberships(home, id))[0].name === 'Real')
})

test('rooms and files are oldest first under a clock that runs backwards', async (t) => {
  const [, alice, bob] = await gather(t, 'member')
  const { now } = Date
  t.teardown(() => (Date.now = now))
  const [rooms, files] = [[alice.room.id], []]
  // Small steps, since the timers of Bare go by this clock too.
  for (const back of [0, 2000, 4000]) {
    Date.now = () => now() - back
    rooms.push((await alice.cero.rooms.create()).id)
    const batch = await alice.room.files.save([1, 2, 3].map((n) => [randomBytes(n)]))
    files.push(...batch.map(({ id }) => id))
  }
  Date.now = now
  await agree(alice, bob)
  const ids = (items) => items.map(({ id }) => id)
  t.alike(ids(await alice.cero.rooms.list()), rooms)
  t.alike(ids(await alice.room.files.list()), files)
  t.alike(ids(await bob.room.files.list({ all: true })), files)
})

test("the first release's rows are rebuilt, and so get their positions", async (t) => {
  const net = await testnet(t)
  const dir = `${await tmp(t)}/laptop`
  await fs.promises.cp('test/fixtures/format-1/laptop', dir, { recursive: true })
  const cero = await net.peer(spec, { dir, replicate: false })
  const [membership] = await readMemberships(cero.identity.space)
  const [file] = await allRecords((await cero.rooms.open(membership.id)).space)
  t.alike([membership.position, file.position], [0, 0])
})
