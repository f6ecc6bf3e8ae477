// Joining by an open invite. A writer has one owner for good, so the room is first opened as the
// stand-in, which appends the admission. The joiner then opens it with a writer of its own.
import { inviteKeys } from '../../adapters/transport/blind-pairing.js'
import { EMPTY, toId } from '../../base/bytes.js'
import { isSpent } from '../../membership/roster.js'
import type { Participant } from '../participant.js'
import type { AccessView, Space } from '../space.js'
import type { InviteCode } from './invite-code.js'
import { REFUSAL, refusalOf } from './join-host.js'
import { refusal, type Attempt } from './join.js'
import { admissionOf, StandIn, type Papers } from './stand-in.js'

/** How long to wait for the rest of the history, in a room where that never stops coming. */
const SETTLE = 5000

const isMember = ({ roster }: AccessView, { claim }: Papers): boolean =>
  roster.members.has(toId(claim.member))

/** Throws what a host would answer. */
function checkInvite(access: AccessView, invite: InviteCode, papers: Papers): void {
  const card = { ...papers, nonce: EMPTY, credentials: EMPTY }
  const why = refusalOf(access, toId(inviteKeys(invite).id), card)
  if (why) throw refusal(REFUSAL[why])
}

/**
 * Fetches who is in from a mirror or a peer. True if `papers` are a member's already, and false if
 * the invite would let them in. Throws if it would not.
 */
export async function lookUpMembership(
  space: Space,
  invite: InviteCode,
  papers: Papers,
  attempt: Attempt
): Promise<boolean> {
  const { access } = space
  const standIn = new StandIn(invite.seed)
  attempt.explain = () => ({ problem: space.status().problem })
  attempt.reach('searching')
  const endDemand = space.demand()
  try {
    await space.findMembers(attempt, () => attempt.reach('connected'))
    // Whoever answered first may not have heard of the invite.
    await space.until(() => access.facts.members.has(standIn.id), attempt)
    await space.within(SETTLE, () => space.hasHeardAll, attempt)
  } finally {
    endDemand()
  }
  checkInvite(access, invite, papers)
  return isMember(access, papers)
}

/**
 * Makes `papers` a member's, unless they are. `open` gives the room for a participant, and
 * `admitting` is called before anything is appended.
 */
export async function admitSelf(
  invite: InviteCode,
  papers: Papers,
  attempt: Attempt,
  host: { open(participant: Participant): Promise<Space>; admitting(): Promise<void> }
): Promise<void> {
  const standIn = new StandIn(invite.seed)
  const space = await host.open(standIn.participant)
  const { access } = space
  try {
    const wasMember = await lookUpMembership(space, invite, papers, attempt)
    await host.admitting()
    if (wasMember) return
    await space.controlUnseated(() => (access.seated ? [] : [standIn.seat()]))
    await space.controlUnseated((ledger) => {
      checkInvite(access, invite, papers)
      if (isMember(access, papers)) return []
      return [admissionOf(invite, papers), standIn.keyFor(papers, ledger)]
    })
    // A merge may have put a deletion or another joiner first.
    checkInvite(access, invite, papers)
    if (!isMember(access, papers)) throw refusal(REFUSAL.deleted)
    await space.controlUnseated(({ roster }) => {
      const used = roster.invites.get(toId(inviteKeys(invite).id))
      return used && isSpent(used) && access.seated ? [standIn.leave()] : []
    })
  } finally {
    await space.close()
  }
}
