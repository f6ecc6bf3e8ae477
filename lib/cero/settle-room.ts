// Gives a room that is off the list what the identity still owes it: a leave, or new keys.
import { CeroError } from '../base/errors.js'
import { editMembership, type Membership } from '../identity/memberships.js'
import { isLeaveOf, isLeaving, LEFT } from '../identity/settlement.js'
import { doubtsOf, isDoubted } from '../identity/unsettle-rooms.js'
import { removeMember } from '../room/members.js'
import type { Room } from '../room/room.js'
import type { ScopeTypes } from '../schema/spec.js'

/**
 * Whether others hold all that this device has to tell the room. One that the room has banned can
 * tell it nothing, and leaves the debt to a device that can.
 */
export function isDelivered({ space }: Room<ScopeTypes>): boolean {
  const { able, removed, member } = space.access
  const hasWork = space.needsMending || !space.isUnlocked
  if (hasWork || !(able || (removed && !member))) return false
  // The identity's other devices close the room too, so what only they hold goes no further.
  return space.status().state === 'synchronized' && space.reachesOthers
}

/** A purge may have erased the only copy of a leave. A later membership is not the one that was left. */
export function lacksLeave({ space }: Room<ScopeTypes>, { settled }: Membership): boolean {
  const { member, removed } = space.access
  return member !== null && !removed && isLeaveOf(settled, member.createdAt)
}

export async function leaveAgain(room: Room<ScopeTypes>): Promise<void> {
  await removeMember(room.space, room.identity.id).catch((error) => {
    const code = CeroError.isCeroError(error) ? error.code : null
    // Everyone else has left meanwhile, so there is nobody to tell.
    if (code === 'LAST_MEMBER') return
    // The first leave has arrived meanwhile, or this device has lost its seat and must wait for one.
    if (code !== 'PERMISSION_DENIED' || room.space.access.able) throw error
  })
}

/** Notes, for every device of the identity, that the room is owed nothing. */
export async function markSettled(room: Room<ScopeTypes>, row: Membership): Promise<void> {
  const home = room.identity.space
  const hasLeft =
    (isLeaving(row.settled) || row.settled === LEFT) && room.space.access.member === null
  await editMembership(home, {
    id: room.id,
    settled: hasLeft ? LEFT : home.access.roster.basis
  })
  if (await isDoubted(home, room.id)) await doubtsOf(home).put(room.id, null)
}
