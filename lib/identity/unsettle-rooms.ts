// A device that removes others as it is being removed can win in a room and lose in the identity, even
// after that room was found in order. Only the phrase beats it, and nothing watches a room off the list.
import { EMPTY } from '../base/bytes.js'
import type { Space } from '../space/index.js'
import type { Keyspace } from '../store/keyspace.js'
import { editMembership, readMemberships } from './memberships.js'
import { isLeaving, LEAVING, LEFT } from './settlement.js'

/** By id: the rooms that this device has to visit itself. Another may settle one by the order that the thief undoes. */
export const doubtsOf = (home: Space): Keyspace => home.extension('doubts')

export const isDoubted = async (home: Space, id: string): Promise<boolean> =>
  !home.access.removed && (await doubtsOf(home).get(id)) !== null

/** For a recovery: has each room that is off the list visited again, if there may be such a device. */
export async function unsettleRooms(home: Space): Promise<void> {
  const { removers, targets } = home.access.facts
  if (![...removers].some((device) => targets.has(device))) return
  const unlisted = (await readMemberships(home)).filter(({ listed }) => !listed)
  await doubtsOf(home).write(unlisted.map(({ id }) => [id, EMPTY]))
  const rows = unlisted.filter(({ settled }) => settled !== null && !isLeaving(settled))
  await Promise.all(
    rows.map(({ id, settled }) =>
      editMembership(home, { id, settled: settled === LEFT ? LEAVING : null })
    )
  )
}
