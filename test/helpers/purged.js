// What the tests of purged rooms share.
import { isOwed } from '../../dist/lib/cero/room-state.js'
import { readMemberships } from '../../dist/lib/identity/memberships.js'
import { hasSpace } from '../../dist/lib/space/log/space-cores.js'
import { until } from './index.js'
import { contentsOf } from './storage.js'

export const SECRET = 'the-surprise-party'

export const isInTheClear = ({ dir }) => contentsOf(dir).some((data) => data.includes(SECRET))

export const holds = (cero, room) => hasSpace(cero.identity.slot.db, room.discoveryKey)

/** Waits until the identity owes the room nothing, and this device has erased it again. */
export function isGone(cero, room) {
  const { space } = cero.identity
  const isDone = async () => {
    const { roster } = space.access.ledger
    const [row] = await readMemberships(space, room.id)
    const removals = roster.hasDepartures ? roster.basis : null
    if (!row || isOwed(row, { removals, retired: false })) return false
    return (await cero.spaces()).length === 1 && !(await holds(cero, room))
  }
  return until(isDone, 'the room to be settled and erased', 60_000)
}
