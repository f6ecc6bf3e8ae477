import test from 'brittle'
import { fromId, toId } from '../../../dist/lib/base/bytes.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import { LIMITS } from '../../../dist/lib/base/limits.js'
import { Keyring } from '../../../dist/lib/membership/epochs/keyring.js'
import { indexersOf } from '../../../dist/lib/membership/indexers.js'
import { cast, Device, newPair } from '../../helpers/ledger.js'

const ROLES = ['reader', 'member', 'admin', 'owner']

test('who may invite, remove and promote whom', (t) => {
  const allowed = { invite: [], remove: [], promote: [] }
  for (const own of ROLES) {
    for (const other of ROLES) {
      const { room, bob, carol, dave } = cast({ bob: own, carol: other, dave: 'reader' })
      bob.admit('erin', other)
      bob.remove(carol)
      bob.setRole(dave, other)
      if (room.roles.erin) allowed.invite.push(`${own}>${other}`)
      if (!room.roles.carol) allowed.remove.push(`${own}>${other}`)
      if (room.roles.dave !== 'reader') allowed.promote.push(`${own}>${other}`)
    }
  }
  const pairs = (own, count, from = 0) => ROLES.slice(from, count).map((role) => `${own}>${role}`)
  t.alike(allowed.invite, [...pairs('member', 2), ...pairs('admin', 3), ...pairs('owner', 4)])
  t.alike(allowed.remove, [...pairs('member', 1), ...pairs('admin', 2), ...pairs('owner', 4)])
  t.alike(allowed.promote, [
    ...pairs('member', 2, 1),
    ...pairs('admin', 3, 1),
    ...pairs('owner', 4, 1)
  ])
})

test('among owners the earlier one wins, and the earliest of the highest rank inherits', (t) => {
  const { room, alice, bob, carol } = cast({
    dave: 'member',
    bob: 'owner',
    carol: 'admin',
    erin: 'admin'
  })
  bob.remove(alice)
  bob.setRole(alice, 'reader')
  t.is(room.roles.alice, 'owner')
  alice.remove(bob)
  alice.leave()
  t.alike(room.roles, { dave: 'member', carol: 'owner', erin: 'admin' })
  carol.leave()
  t.is(room.roles.erin, 'owner')
})

test('the last member cannot leave', (t) => {
  const { room, alice } = cast()
  alice.leave()
  t.alike(room.roles, { alice: 'owner' })
})

test('an invite admits as many as it says, until it is deleted', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const twice = alice.invite('reader', 2)
  for (const name of ['carol', 'dave', 'erin']) bob.admit(name, twice)
  t.alike(Object.keys(room.roles), ['alice', 'bob', 'carol', 'dave'])

  const open = alice.invite('member', 0)
  bob.append({ type: 'revoke', invite: open.id })
  t.ok(bob.admit('frank', open).seated, "a member cannot delete the owner's invite")
  alice.append({ type: 'revoke', invite: open.id })
  alice.append(open)
  t.absent(bob.admit('grace', open).seated, 'a deleted one stays so')
})

test("a reader cannot get ahead of an owner's invite with a copy", (t) => {
  const { room, alice, mallory } = cast({ mallory: 'reader' })
  const real = room.draftInvite('owner')
  const own = room.draftInvite('owner')
  t.absent(mallory.append({ ...own, id: real.id }), 'with her key on it')
  t.absent(mallory.append({ ...real, signers: own.signers }), 'or with her name')
  alice.append(real)
  t.absent(mallory.admit('friend', { ...own, id: real.id }).seated)
  t.ok(mallory.admit('bob', real).seated)
})

test('a removal undoes what its author had not seen, transitively, and no more', (t) => {
  const { room, alice, bob, carol, dave } = cast({ bob: 'admin', carol: 'member', dave: 'member' })
  bob.admit('known', 'member')
  const unused = bob.invite('member')
  const seen = room.seen()
  const friend = bob.admit('friend', 'admin')
  friend.admit('stranger', 'admin').remove(dave)
  bob.setRole(carol, 'admin')
  carol.admit('guest', 'admin')

  alice.remove(bob, seen)
  const roles = { alice: 'owner', carol: 'member', dave: 'member', known: 'member' }
  t.alike(room.roles, roles)
  t.ok(dave.seated && !friend.seated)
  alice.admit('late', unused)
  bob.admit('later', 'member')
  t.alike(room.roles, roles)
})

test("an honest host's admission on the invite of the removed is undone too", (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  const invite = bob.invite('member')
  const seen = room.seen()
  carol.admit('friend', invite)
  alice.remove(bob, seen)
  t.alike(room.roles, { alice: 'owner', carol: 'member' })
})

test('when a removal is undone, what it undid stands again', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  const seen = room.seen()
  carol.admit('dave', 'member')
  bob.remove(carol, seen)
  t.alike(room.roles, { alice: 'owner', bob: 'admin' })
  alice.remove(bob, seen)
  t.alike(room.roles, { alice: 'owner', carol: 'member', dave: 'member' })
})

test('neither leaving first nor the phrase shields anyone from a removal', (t) => {
  const { room, alice, bob } = cast({ bob: 'admin' })
  const seen = room.seen()
  const invite = room.draftInvite('admin')
  const leaving = { type: 'remove', member: bob.identity.publicKey, cuts: [] }
  t.absent(bob.append(invite, bob.rekeying({ phrase: true })), 'nothing rides along with new keys')
  t.absent(bob.append(invite, leaving), 'or with leaving')
  bob.admit('friend', 'admin')
  bob.leave()
  alice.remove(bob, seen)
  t.alike(room.roles, { alice: 'owner' })
})

test('a lie about what was seen cannot cost an equal or a superior anything', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  alice.setRole(carol.admit('dave', 'member'), 'admin')
  bob.remove(carol, [])
  t.alike(room.roles, { alice: 'owner', bob: 'admin', dave: 'admin' }, 'the removal alone stands')
})

test('a lie about what was seen cannot raise the liar', (t) => {
  const { room, alice, bob, mallory } = cast({ bob: 'owner', mallory: 'owner' })
  const seen = room.seen()
  bob.setRole(mallory, 'admin')
  alice.setRole(bob, 'member')
  mallory.remove(bob, seen)
  t.alike(room.roles, { alice: 'owner', mallory: 'admin' })
})

test('an owner who has left cannot deny it, with the phrase or as a new member', (t) => {
  const { room, alice, bob } = cast({ bob: 'admin' })
  const seen = room.seen()
  alice.leave()
  const phone = new Device(room, 'alice', alice)
  phone.rekey({ phrase: true, cuts: seen })
  t.alike(room.roles, { bob: 'owner' })
  bob.admit(phone, 'reader')
  phone.rekey({ phrase: true, cuts: seen })
  t.alike(room.roles, { bob: 'owner', alice: 'reader' })
})

for (const first of ['the thief', 'the phrase']) {
  test(`new keys from the phrase beat a thief's, when ${first} comes first`, (t) => {
    const { room, alice: laptop, bob } = cast({ bob: 'member' })
    const phone = laptop.link()
    const cuts = room.seen()
    const moves = [
      () => {
        laptop.admit('accomplice', 'owner')
        laptop.remove(bob)
        laptop.rekey({ banned: [phone] })
      },
      () => phone.rekey({ phrase: true, banned: [laptop], cuts })
    ]
    for (const move of first === 'the thief' ? moves : moves.toReversed()) move()
    t.alike(room.roles, { alice: 'owner', bob: 'member' })
    t.absent(laptop.link().seated, 'the old keys seat nobody')
    laptop.keys = phone.keys
    laptop.seat()
    t.alike([laptop.seated, phone.seated], [false, true], 'nor the new ones a banned device')
  })
}

test('a ban blocks keys that come from before it, unless they remove its author', (t) => {
  const { alice: laptop } = cast()
  const [phone, tablet] = [laptop.link(), laptop.link()]
  laptop.rekey({ keep: [phone], banned: [tablet] })
  phone.rekey({ keep: [laptop, tablet] })
  tablet.seat()
  t.absent(tablet.seated)
  phone.rekey({ keep: [tablet], banned: [laptop] })
  tablet.seat()
  t.alike([laptop.seated, phone.seated, tablet.seated], [false, true, true])
})

test('what the phrase once signed cannot be appended again', (t) => {
  const { alice: laptop } = cast()
  laptop.rekey({ phrase: true })
  const { lastOps } = laptop
  const phone = laptop.link()
  phone.rekey({ banned: [laptop] })
  t.absent(laptop.offer(lastOps))
  t.alike([laptop.seated, phone.seated], [false, true])
})

test('a thief cannot swap the recovery key, even by leaving and coming back', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  bob.recovery = newPair()
  const { holder } = room.ledger.roster.members.get(bob.id)
  bob.rekey({ phrase: true })
  t.is(room.ledger.roster.members.get(bob.id).holder, holder)
  bob.leave()
  alice.admit(bob, 'member')
  t.alike(room.roles, { alice: 'owner' })
})

test('a key is safe only if its maker knew of every departure, and only members hold it', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'member', carol: 'member' })
  const { ledger } = room
  const keyring = new Keyring(ledger)
  const draft = () => keyring.create(ledger.roster.recipients(), ledger.roster.basis)
  const isSafe = (epoch) => ledger.roster.isSafe(toId(epoch.id))
  const first = draft()
  alice.append(first)
  t.ok(isSafe(first))

  const unaware = keyring.create([toId(alice.keys.box.publicKey)], ledger.roster.basis)
  alice.remove(bob)
  carol.append(unaware)
  t.alike([isSafe(first), isSafe(unaware)], [false, false])

  keyring.update([alice.keys.box])
  const next = draft()
  alice.append(next)
  t.ok(isSafe(next))
  const opened = (device) => {
    const own = new Keyring(ledger)
    own.update([device.keys.box])
    return own.keys.size
  }
  t.alike([opened(bob), opened(carol)], [1, 3], 'one box opens all history')

  carol.append({
    type: 'share',
    id: next.id,
    boxes: [{ to: randomBytes(32), box: next.id }],
    wraps: []
  })
  t.absent(isSafe(next))
})

test('a key that was wrapped under one that the removed hold is not safe', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'member', carol: 'member' })
  const { ledger } = room
  const keyring = new Keyring(ledger)
  const rotate = () => {
    const epoch = keyring.create(ledger.roster.recipients(), ledger.roster.basis)
    alice.append(epoch)
    keyring.update([carol.keys.box])
    return toId(epoch.id)
  }
  const old = rotate()
  alice.remove(bob)
  const current = rotate()
  const junk = { epoch: fromId(current), sealed: randomBytes(72) }
  bob.append({ type: 'share', id: fromId(old), boxes: [], wraps: [junk] })
  keyring.update([])
  t.ok(keyring.isSafe(current), 'the removed cannot just say so')

  // What Carol does while the order of a merge has Bob's removal undone.
  carol.append(keyring.share(old, []))
  keyring.update([])
  t.absent(keyring.isSafe(current))
  t.ok(keyring.isSafe(rotate()))
})

test('cutting the ledger back gives the state that it had then', (t) => {
  const { room, alice, bob } = cast({ bob: 'admin' })
  const seen = room.seen()
  bob.admit('friend', 'member')
  const state = () => [room.roles, room.ledger.roster.basis, [...room.ledger.roster.seats.keys()]]
  const [before, { length }] = [state(), room.ledger.entries]
  alice.remove(bob, seen)
  t.unlike(state(), before)
  room.ledger.truncate(length)
  t.alike(state(), before)
})

test('a stranger adds nothing to the ledger, and the removed only so much', (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  t.absent(new Device(room, 'stranger').seat())
  alice.remove(bob)
  const { length } = room.ledger.entries
  for (let i = 0; i < LIMITS.idle + 5; i++) bob.setRole(alice, 'reader')
  t.is(room.ledger.entries.length, length + LIMITS.idle)
  t.ok(alice.admit(bob, 'member').seated, 'which does not keep them from coming back')
})

test('the indexers are one device or three, of the highest ranks', (t) => {
  const { room, alice, bob, carol } = cast({ bob: 'admin', carol: 'member' })
  const are = (...devices) =>
    t.alike(
      indexersOf(room.ledger),
      devices.map((one) => toId(one.writer))
    )
  are(alice)
  const phone = alice.link()
  are(alice, phone, bob)
  alice.setRole(carol, 'owner')
  are(alice, carol, phone)
  alice.leave()
  are(carol)
})

test('only the device that set a ban, or the phrase, may change keys without naming it', (t) => {
  const { room, bob } = cast({ bob: 'member' })
  const [phone, tablet, old] = [bob.link(), bob.link(), bob.link()]
  const guest = new Device(room, 'bob', bob)
  bob.rekey({ keep: [phone, tablet, old], banned: [guest] })
  phone.rekey({ keep: [bob, tablet], banned: [old] })
  t.ok(old.seated)
  bob.rekey({ keep: [phone, tablet], banned: [old] })
  t.absent(old.seated)
  phone.rekey({ phrase: true, keep: [bob], banned: [tablet] })
  t.absent(tablet.seated)
})
