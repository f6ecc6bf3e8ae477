// When a device that is new to a space has got enough of it.
import { toId } from '../../base/bytes.js'
import type { Access } from '../access.js'
import type { History } from '../log/history.js'
import type { Projection } from '../projection/projection.js'
import type { Replication } from '../sync/replication.js'

interface Arriving {
  access: Access
  log: History
  projection: Projection
  replication: Replication
  isUnlocked: boolean
}

/** Whether the ledger holds all that a peer or the mirrors know of the members. */
export function hasMembers({ access, replication }: Arriving): boolean {
  const { entries, space } = access.ledger
  if (
    replication.reports.some(
      ({ controlLength }) => controlLength > 0 && controlLength <= entries.length
    )
  )
    return true
  // A mirror that has never heard of the space gives back only what this device wrote.
  const founder = toId(space.key)
  return (
    replication.mirrored &&
    entries.some(({ writer }) => writer !== access.writer || writer === founder)
  )
}

/** Gives a test of whether the rows reflect the mirrors, or a peer that knows as much of the members. */
export function caughtUpTest(space: Arriving): () => boolean {
  const { access, log, projection, replication } = space
  const known = access.ledger.entries.filter(({ writer }) => writer !== access.writer).length
  let target = Infinity
  return () => {
    for (const report of replication.reports) {
      if (report.controlLength >= known) target = Math.min(target, report.logLength)
    }
    if (replication.mirrored) target = Math.min(target, log.length)
    return projection.position.length >= target && space.isUnlocked
  }
}
