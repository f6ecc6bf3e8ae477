// An invite ends a removal at once if its host had heard of that removal. If not, the merge has
// only happened to put the invite last, and the next merge can put the removal there.
import { toId } from '../../base/bytes.js'
import { nameOf } from '../entry.js'
import type { Ledger } from '../ledger.js'

/** By position, the removals since `from` that hold, each with the admission that crossed it. */
export function crossedRemovals(ledger: Ledger, from: number): Map<number, number> {
  const { entries, roster } = ledger
  const removals = new Map<string, number[]>()
  const crossed = new Map<number, number>()
  for (let at = from; at < entries.length; at++) {
    const [step] = entries[at].steps
    if (step.type === 'remove' && roster.hasDeparted(entries[at])) {
      const member = toId(step.member)
      removals.set(member, [...(removals.get(member) ?? []), at])
    } else if (removals.size > 0 && step.card && roster.admissions.has(at)) {
      const member = toId(step.card.claim.member)
      for (const index of removals.get(member) ?? []) {
        if (hadNotHeard(ledger, at, index)) crossed.set(index, at)
      }
      removals.delete(member)
    }
  }
  return crossed
}

/** A host gives the joiner its current epoch, which shows the removals that it knew of. */
function hadNotHeard(
  { entries, facts, roster }: Ledger,
  admission: number,
  removal: number
): boolean {
  const { writer, steps } = entries[admission]
  const given = steps.find((step) => step.type === 'share' || step.type === 'epoch')
  if (!given || writer === entries[removal].writer) return false
  const id = toId(given.id)
  if (facts.epochs.get(id)?.behind.has(nameOf(entries[removal]))) return false
  // An epoch of the first release does not name a removal that Autobase had confirmed.
  return roster.epochs.get(id)?.basis !== roster.basisOf(entries.slice(0, admission))
}
