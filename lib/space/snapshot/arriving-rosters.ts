import type { Ledger } from '../../membership/ledger.js'
import type { Roster } from '../../membership/roster.js'
import { isControlNode, seenBy } from '../../membership/steps.js'
import { readNode } from '../log/stamp.js'
import type { SignatureCache } from '../volumes/rules/accept.js'
import type { Frontier } from '../volumes/rules/frontier.js'
import { NO_LINKS, type Write } from '../volumes/rules/write.js'

/**
 * The roster after each control write that this device can accept only on top of a snapshot, such as
 * a new device's seat. `ledger` is the snapshot's with all held entries, and `frontiers` are the
 * snapshot's and the device's own. Those who have adopted it may have another order, in which a
 * later write has no effect, so every step counts.
 */
export function* arrivingRosters(
  ledger: Ledger,
  frontiers: readonly Frontier[],
  waiting: readonly Write[],
  signatures: SignatureCache
): Generator<Roster> {
  const controls = signedAfter(frontiers, waiting, signatures)
    .filter(({ payload }) => isControlNode(payload))
    .toSorted((a, b) => seenBy(a.payload) - seenBy(b.payload))
  for (const { key, length, payload } of controls) {
    const node = readNode(payload)
    if (node?.type === 'control' && ledger.offer(key, length, node)) yield ledger.roster
  }
}

/** Their heads are not looked at, since those may be in an archive or still on Autobase. */
function signedAfter(
  frontiers: readonly Frontier[],
  writes: readonly Write[],
  signatures: SignatureCache
): Write[] {
  const all = frontiers.flatMap(({ ends }) => ends).toSorted((a, b) => a.length - b.length)
  const ends = new Map(all.map((end) => [end.id, end]))
  return writes
    .toSorted((a, b) => a.length - b.length)
    .filter((write) => {
      const { key, id, length } = write
      const end = ends.get(id)
      const links = length === (end?.length ?? 0) + 1 && signatures.check(write, end ?? NO_LINKS)
      if (links) ends.set(id, { key, id, length, ...links })
      return links
    })
}
