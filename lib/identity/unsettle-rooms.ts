// A device that removes others as it is being removed can win in a room and lose in the identity, even
// after that room was found in order. Only the phrase beats it, and nothing watches a room off the list.
import type { Space } from '../space/index.js'
import { editMembership, readMemberships } from './memberships.js'
import { isLeaving, LEAVING, LEFT } from './settlement.js'

/** For a recovery: has each room that is off the list visited again, if there may be such a device. */
export async function unsettleRooms(home: Space): Promise<void> {
  const { removers, targets } = home.access.facts
  if (![...removers].some((device) => targets.has(device))) return
  const rows = (await readMemberships(home)).filter(
    ({ listed, settled }) => !listed && settled !== null && !isLeaving(settled)
  )
  await Promise.all(
    rows.map(({ id, settled }) =>
      editMembership(home, { id, settled: settled === LEFT ? LEAVING : null })
    )
  )
}
