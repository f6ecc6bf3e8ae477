import test from 'brittle'
import { fromHex, fromId, toId } from '../../../dist/lib/base/bytes.js'
import { parentTagOf, teamNonce } from '../../../dist/lib/membership/team-invites.js'
import { findingsOf, roleChangesOf } from '../../../dist/lib/room/teams/inheritance.js'
import { cast, Device } from '../../helpers/ledger.js'

/** A parent with these members, and its link as one of them sees it. */
function parentWith(roles) {
  const people = cast(roles)
  const { ledger, space } = people.room
  const id = toId(space.key)
  const link = (row, inSight = true) => ({
    row: { id, role: null, ended: false, ceiling: 'owner', ...row },
    tag: parentTagOf(id),
    parent: inSight ? { roster: ledger.roster, everIn: ledger.facts.members } : null,
    isOut: false
  })
  return { ...people, id, link }
}

/** Gives the child an invite for the parent's members, made on `basis`, and lets `guests` in by it. */
function post(child, parent, guests, basis = parent.room.ledger.roster) {
  const { room, alice } = child
  const invite = { ...room.draftInvite('reader', 0), nonce: teamNonce(parent.id, basis, false) }
  const own = { ...room.draftInvite('reader'), nonce: invite.id }
  alice.append(invite, own)
  const standIn = alice.admit('stand-in', own)
  return guests.map((guest) => standIn.admit(new Device(room, guest.name, guest), invite))
}

function seenBy({ room, alice }, links) {
  const { roster } = room.ledger
  const me = roster.members.get(alice.id)
  const nameOf = (id) => room.names.get(id) ?? 'invite'
  return [
    ...findingsOf(roster, me, links).map(({ id, cause }) => `${nameOf(id)} ${cause}`),
    ...roleChangesOf(roster, me, links).map(({ id, role }) => `${nameOf(id)} to ${role}`)
  ]
}

function follow({ room, alice }, links) {
  const { roster } = room.ledger
  for (const { id, role, from } of roleChangesOf(roster, roster.members.get(alice.id), links)) {
    const parent = fromHex(from ?? '')
    alice.append({ type: 'role', member: fromId(id), role, inherited: true, parent })
  }
}

test('a departure ends the invites first, and a stranger is only in doubt', (t) => {
  const [child, parent] = [cast(), parentWith({ bob: 'admin', carol: 'reader' })]
  post(child, parent, [parent.bob, parent.carol, new Device(child.room, 'stranger')])
  t.alike(seenBy(child, [parent.link()]), ['stranger unknown', 'bob to admin'])
  t.alike(seenBy(child, [parent.link({ ceiling: 'member' })]).at(-1), 'bob to member')
  parent.alice.remove(parent.bob)
  t.alike(seenBy(child, [parent.link()]), ['invite departed', 'bob departed', 'stranger unknown'])
  t.alike(seenBy(child, [parent.link({}, false)]), [], 'nothing is done on no knowledge')
})

test('an invite from someone who knows of more departures is not taken for an old one', (t) => {
  const [child, parent] = [cast(), parentWith({ bob: 'reader' })]
  parent.alice.remove(parent.bob)
  post(child, parent, [parent.bob], { basis: parent.id, departures: 2 })
  t.alike(seenBy(child, [parent.link()]), ['invite ahead', 'bob ahead'])
})

test('with two parents a member stays for either, and is demoted by the one that gave the role', (t) => {
  const [child, one, other] = [cast(), parentWith({ bob: 'reader' }), parentWith()]
  other.alice.admit(new Device(other.room, 'bob', one.bob), 'member')
  post(child, one, [one.bob])
  t.alike(seenBy(child, [one.link(), other.link()]), ['bob to member'])
  follow(child, [one.link(), other.link()])
  t.alike(seenBy(child, [one.link(), other.link({}, false)]), [], 'the giver is out of sight')
  t.alike(seenBy(child, [one.link({}, false), other.link({ ended: true })]), ['bob to reader'])
  t.alike(seenBy(child, [one.link(), other.link({ ended: true })]), ['bob to reader'])
  one.alice.remove(one.bob)
  t.alike(seenBy(child, [one.link(), other.link()]), ['invite departed'])
})

test('devices that each see one parent come to the highest role, and stay there', (t) => {
  const [child, one, other] = [cast(), parentWith({ bob: 'admin' }), parentWith()]
  const there = other.alice.admit(new Device(other.room, 'bob', one.bob), 'member')
  const [bob] = post(child, one, [one.bob])
  const views = [
    () => [one.link(), other.link({}, false)],
    () => [one.link({}, false), other.link()]
  ]
  const roleAfter = (...order) => {
    for (const at of order) follow(child, views[at]())
    return child.room.ledger.roster.members.get(bob.id).role
  }
  t.is(roleAfter(1, 0, 1), 'admin')
  one.alice.setRole(one.bob, 'reader')
  t.alike(
    [roleAfter(1), roleAfter(0), roleAfter(1), roleAfter(0)],
    ['admin', 'reader', 'member', 'member']
  )
  other.alice.remove(there)
  t.alike([roleAfter(0), roleAfter(1)], ['member', 'reader'])
})
