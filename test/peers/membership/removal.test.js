import test from 'brittle'
import { fromId, fromUtf8, toHex, toUtf8 } from '../../../dist/lib/base/bytes.js'
import { unwrapKey } from '../../../dist/lib/files/file-record.js'
import { readRecord } from '../../../dist/lib/files/read-file.js'
import { failure } from '../../helpers/index.js'
import {
  agree,
  canOpen,
  eventually,
  gather,
  hasSoundKey,
  invite,
  keysOf,
  link,
  reads,
  redeem,
  rolesOf,
  split
} from '../../helpers/people.js'

const told = (emitter, event) => new Promise((resolve) => emitter.once(event, resolve))

test('Bob is removed while connected: he is told, keeps what he had, and opens nothing new', async (t) => {
  const [, alice, bob] = await gather(t, 'member')
  await alice.room.settings.set('before', 'an open letter')
  await reads(bob, 'before')
  const removed = told(bob.room, 'removed')

  await alice.room.members.delete(bob.id)
  await alice.room.settings.set('after', 'a secret')
  await removed
  await agree(alice, bob)

  t.is(await bob.room.settings.get('before'), 'an open letter')
  t.is(await bob.room.settings.get('after'), undefined)
  t.ok(await canOpen(bob.room.space, alice.room.space, 'an open letter'))
  t.absent(await canOpen(bob.room.space, alice.room.space, 'a secret'))
  t.is((await failure(bob.room.settings.set('k', 1))).code, 'PERMISSION_DENIED')
  t.is((await failure(bob.room.invites.create())).code, 'PERMISSION_DENIED')
  t.is((await failure(alice.room.leave())).code, 'LAST_MEMBER')
})

test('Bob opens no file that was saved after his removal, even with its record and its blocks', async (t) => {
  const [, alice, bob] = await gather(t, 'member')
  const before = await alice.room.files.save(fromUtf8('an open letter'), { name: 'before' })
  await alice.room.members.delete(bob.id)
  const after = await alice.room.files.save(fromUtf8('a secret'), { name: 'after' })
  await agree(alice, bob)

  const opens = async ({ id }) => {
    const record = await readRecord(alice.room.space, id)
    return keysOf(bob.room.space, alice.room.space).some((key) => unwrapKey(record, key))
  }
  t.alike([await opens(before), await opens(after)], [true, false])
  t.is((await failure(bob.room.files.get(after))).code, 'NOT_FOUND')

  const core = bob.room.space.options.db.store.get({ key: fromId(after.id) })
  const block = await core.get(0, { timeout: 60_000 }).finally(() => core.close())
  t.absent(toUtf8(block).includes('a secret'))
})

test('Dave is offline through two removals, and then meets only a plain member', async (t) => {
  const [net, alice, bob, carol, dave, erin] = await gather(t, ...Array(4).fill('member'))
  await split(net, [dave])
  await alice.room.members.delete(bob.id)
  await alice.room.settings.set('first', 1)
  await alice.room.members.delete(carol.id)
  await alice.room.settings.set('second', 2)
  await agree(alice, erin)

  await split(net, [dave, erin])
  t.alike([await reads(dave, 'first'), await reads(dave, 'second')], [1, 2])
  await dave.room.settings.set('back', 'from Dave')
  t.is(await reads(erin, 'back'), 'from Dave')
  t.absent(await canOpen(carol.room.space, erin.room.space, 'from Dave'))
})

test('a new member and a new device read what was written under three keys', async (t) => {
  const [net, alice] = await gather(t)
  for (const n of [1, 2, 3]) {
    if (n > 1) await alice.room.rotate()
    await alice.room.settings.set(`key ${n}`, n)
    await agree(alice)
  }
  const batches = await alice.room.space.log.batches(0, 100)
  t.is(new Set(batches.map(({ epoch }) => String(epoch))).size, 3)

  const rows = await alice.room.settings.list()
  t.alike(await (await invite(net, alice)).room.settings.list(), rows)
  const phone = await link(net, alice)
  await agree(alice, phone)
  t.alike(await phone.room.settings.list(), rows)
})

test('Bob comes back on the same storage after a removal, and after leaving', async (t) => {
  let [net, alice, bob] = await gather(t, 'admin')
  const exits = { removed: () => alice.room.members.delete(bob.id), left: () => bob.room.leave() }
  for (const [how, exit] of Object.entries(exits)) {
    await exit()
    await eventually(
      () => bob.room.space.access.removed && !alice.room.space.log.ledger.roster.members.has(bob.id)
    )
    await alice.room.settings.set(`while ${how}`, true)
    bob = await invite(net, alice, { role: 'member' }, { cero: await net.restart(bob.cero) })

    t.ok(await reads(bob, `while ${how}`))
    await bob.room.settings.set(`after ${how}`, true)
    t.ok(await reads(alice, `after ${how}`))
    t.alike(await rolesOf(alice, bob), ['member'], 'with the role of the new invite')
  }
})

test('a removed admin who has not heard of it lets a friend in, and removes a member', async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'member')
  await split(net, [bob], [carol])
  await alice.room.members.delete(bob.id)
  await alice.room.settings.set('after', 'a secret')
  const friend = await invite(net, bob, { role: 'admin' })
  await bob.room.members.delete(carol.id)

  // Carol hears of Bob's doings first, and Alice of her own.
  await split(net, [alice])
  await agree(bob, friend, carol)
  await net.heal()
  await agree(alice, bob, carol, friend)

  for (const viewer of [alice, carol]) {
    t.alike(await rolesOf(viewer, bob, friend, carol), [null, null, 'member'])
    t.ok(hasSoundKey(viewer))
  }
  t.is(await reads(carol, 'after'), 'a secret')
  for (const { room } of [bob, friend])
    t.absent(await canOpen(room.space, alice.room.space, 'a secret'))
})

/** One member removes Carol and writes, while another demotes him. Alice, the indexer, is away. */
async function voidedRemoval(t, rotations = 0) {
  const [net, alice, carol, erin, ...pair] = await gather(t, 'reader', 'reader', 'member', 'member')
  // Until they are confirmed, Autobase orders concurrent nodes by their writers' keys.
  const keyOf = ({ room }) => toHex(room.space.log.writer)
  const [demoter, remover] = pair.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1))
  await alice.room.members.set(demoter.id, { role: 'admin' })
  await net.confirm()

  await split(net, [alice], [remover, erin])
  await remover.room.members.delete(carol.id)
  for (let i = 0; i < rotations; i++) await remover.room.rotate()
  await remover.room.settings.set('after', 'a secret')
  await demoter.room.members.set(remover.id, { role: 'reader' })
  await reads(erin, 'after')
  await split(net, [alice], [erin])
  await net.settle()
  t.alike(await rolesOf(demoter, carol, remover), ['reader', 'reader'], 'the removal is void')
  return { net, alice, carol, erin, demoter, remover }
}

test('a merge voids the removal of Carol, the next restores it, and she never had its key', async (t) => {
  const { net, alice, carol, erin, demoter } = await voidedRemoval(t)
  await demoter.room.settings.set('meanwhile', 'an open letter')
  t.is(await reads(carol, 'meanwhile'), 'an open letter')

  await split(net, [alice, erin])
  await net.confirm()
  await net.heal()
  await net.confirm()
  t.alike(await rolesOf(demoter, carol), [null])
  t.is(await demoter.room.settings.get('after'), 'a secret')
  t.absent(await canOpen(carol.room.space, alice.room.space, 'a secret'))
})

for (const by of ['confirmation', 'a new invite']) {
  test(`after a void removal a newcomer gets its key at once, and Carol by ${by}`, async (t) => {
    const { net, alice, carol, erin, demoter } = await voidedRemoval(t)
    const opens = ({ room }) => canOpen(room.space, demoter.room.space, 'a secret')
    // Carol could answer the join too, and then Frank would wait with her.
    await split(net, [alice], [erin], [carol])
    const frank = await invite(net, demoter)
    await split(net, [alice], [erin])
    await net.settle()
    t.alike([await opens(frank), await opens(carol)], [true, false])

    if (by === 'confirmation') await split(net, [erin])
    else {
      await net.lose(alice.cero)
      await demoter.room.members.delete(carol.id)
      await eventually(() => carol.room.space.access.removed)
      await invite(net, demoter, {}, carol)
    }
    t.ok(await eventually(() => opens(carol), 'the key'))
  })
}

test('one member gives a newcomer every key behind a void removal, however many', async (t) => {
  const { net, alice, carol, erin, demoter, remover } = await voidedRemoval(t, 100)
  await split(net, [alice], [erin], [carol], [remover])
  const frank = await invite(net, demoter)
  t.ok(await eventually(() => canOpen(frank.room.space, demoter.room.space, 'a secret'), 'the key'))
})

test('two admins remove different people at once, and Frank joins meanwhile', async (t) => {
  const [net, alice, bob, carol, dave] = await gather(t, 'admin', 'member', 'member')
  // Carol is apart, since a join that she answered would be undone with her.
  await split(net, [alice, dave], [bob], [carol])
  await Promise.all([alice.room.members.delete(carol.id), bob.room.members.delete(dave.id)])
  const [frank] = await Promise.all([invite(net, bob), bob.room.rotate()])
  await net.heal()
  await agree(alice, bob, frank, carol, dave)

  for (const viewer of [alice, bob, frank]) {
    t.is(await viewer.room.members.count(), 3)
    t.ok(hasSoundKey(viewer))
  }
  await frank.room.settings.set('after', 'a secret')
  await reads(alice, 'after')
  for (const { room } of [carol, dave])
    t.absent(await canOpen(room.space, alice.room.space, 'a secret'))
})

test("a removed member answers a join on Bob's invite: Frank is out, and can join again", async (t) => {
  const [net, alice, bob, carol] = await gather(t, 'admin', 'member')
  const { invite: code } = await bob.room.invites.create()
  await agree(alice, bob, carol)
  await split(net, [carol])
  await alice.room.members.delete(carol.id)
  const frank = await redeem(net, carol, code)
  await net.heal()
  await agree(alice, bob, frank)
  t.is(await bob.room.members.count(), 2)
  t.ok(frank.room.space.access.removed)

  await invite(net, bob, {}, frank)
  await agree(alice, bob, frank)
  t.alike(await rolesOf(alice, frank), ['member'])
})

test('two admins rotate at once and write, and a newcomer reads both', async (t) => {
  const [net, alice, bob] = await gather(t, 'admin')
  await split(net, [alice])
  for (const [name, { room }] of Object.entries({ alice, bob })) {
    await room.rotate()
    await room.settings.set(name, true)
  }
  await Promise.all([agree(alice), agree(bob)])
  await net.heal()
  await agree(alice, bob)
  const carol = await invite(net, bob)
  t.alike(
    (await carol.room.settings.list()).map(({ key }) => key),
    ['alice', 'bob']
  )
})

test('two people redeem one single-use invite through two partitioned hosts', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  const { invite: code } = await alice.room.invites.create()
  await agree(alice, bob)
  await split(net, [alice])
  const guests = [await redeem(net, alice, code), await redeem(net, bob, code)]
  const heard = new Set()
  for (const guest of guests) guest.room.on('removed', () => heard.add(guest))
  await net.heal()
  await net.confirm()

  const roles = await rolesOf(alice, ...guests)
  t.alike(roles.toSorted(), ['member', null])
  const [winner, loser] = roles[0] ? guests : guests.toReversed()
  await eventually(() => heard.has(loser), 'the other to be told')
  await bob.room.settings.set('after', 'a secret')
  t.is(await reads(winner, 'after'), 'a secret')
  t.absent(await canOpen(loser.room.space, winner.room.space, 'a secret'))
  t.is((await failure(loser.cero.rooms.pair(code))).details.reason, 'spent')
})

test('a write that loses to a removal is reported to its author, and is nowhere', async (t) => {
  const [net, alice, bob] = await gather(t, 'member')
  await split(net, [bob])
  await alice.room.members.delete(bob.id)
  const { log } = alice.room.space
  await eventually(
    () => log.first.base.view.control.signedLength === log.ledger.entries.length,
    'confirmation'
  )
  const rejected = told(bob.room, 'rejected')
  await bob.room.settings.set('late', 1)
  await net.heal()

  const { data, error } = await rejected
  t.alike([data.key, error.code], ['late', 'PERMISSION_DENIED'])
  await agree(alice, bob)
  for (const { room } of [alice, bob]) t.is(await room.settings.get('late'), undefined)
})
