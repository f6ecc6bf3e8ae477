import test from 'brittle'
import { toId } from '../../../dist/lib/base/bytes.js'
import { cast } from '../../helpers/ledger.js'

/** `maker` gives `invite` a stand-in, which takes a seat. */
function standInFor(maker, invite, name = 'stand-in') {
  const own = { ...maker.room.draftInvite('reader'), nonce: invite.id }
  maker.append(own)
  return maker.admit(name, own)
}

test('guard: whoever holds a public invite cannot end it, or undo the joins of others', (t) => {
  const { room, alice } = cast()
  const invite = alice.invite('reader', 0)
  const standIn = standInFor(alice, invite)
  standIn.admit('bob', invite)
  const thief = standIn.link()
  thief.rekey({ cuts: [] })
  thief.leave()
  standIn.admit('carol', invite)
  t.alike(room.roles, { alice: 'owner', 'stand-in': 'reader', bob: 'reader', carol: 'reader' })
  t.absent(room.ledger.roster.hasDepartures)
  t.is(room.ledger.roster.headcount, 3)
})

test('a stand-in is obsolete once its invite is spent or deleted', (t) => {
  const { room, alice } = cast()
  const obsolete = () => [false, true].map((spent) => room.ledger.roster.obsoleteStandIn(spent))
  const invite = alice.invite('member')
  const standIn = standInFor(alice, invite)
  t.alike(obsolete(), [null, null])
  standIn.admit('bob', invite)
  standIn.admit('carol', invite)
  t.alike(obsolete(), [null, standIn.id])
  alice.append({ type: 'revoke', invite: invite.id })
  t.alike(obsolete(), [standIn.id, standIn.id])
  standIn.leave()
  t.alike(obsolete(), [null, null])
  t.alike(room.roles, { alice: 'owner', bob: 'member' })
})

test("guard: nobody hides a member behind another's invite", (t) => {
  const { room, alice, bob } = cast({ bob: 'member' })
  const invite = alice.invite('member')
  const hidden = standInFor(bob, invite)
  const { roster } = room.ledger
  t.ok(roster.person(hidden.id))
  t.ok(roster.isUsable(roster.invites.get(toId(invite.id))))
})
