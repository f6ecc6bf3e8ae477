// A snapshot replaces the rows, and nothing can undo that. So beyond its own soundness it has to fit
// all that the device knows, of who is an owner above all.
import { toId } from '../../base/bytes.js'
import { nameOf } from '../../membership/entry.js'
import type { Ledger } from '../../membership/ledger.js'
import { outranks, RANK } from '../../membership/roles.js'
import type { Roster } from '../../membership/roster.js'
import { rankOf } from '../volumes/rules/choice.js'
import { writerOf, type Terms } from '../volumes/rules/closing.js'
import type { VolumeEnd } from '../volumes/rules/examine.js'

interface OfferedSnapshot {
  id: string
  terms: Pick<Terms, 'author' | 'volume'>
  end: VolumeEnd
  /** The names of its control writes. */
  kept: ReadonlySet<string>
  /** The writers that have adopted it. */
  witnesses: ReadonlySet<string>
}

interface Knowledge {
  /** The snapshot that this device's chain starts with. */
  start: { id: Uint8Array; closing: { terms: Pick<Terms, 'volume'> }; end: VolumeEnd } | null
  ledger: Ledger
  /** Whether its control entries start with those that are final here. */
  keepsFinal: boolean
  /** Whether only Autobase has confirmed those, whose order a closing of volume 0 may change. */
  isFirst: boolean
  /** Its roster, after the entries that this device holds and that it lacks. */
  merged(): Roster
  /** The same, after each entry that follows the snapshot. */
  arriving(): Iterable<Roster>
}

/** `wait` may change with more entries or another witness. */
export function judgeSnapshot(
  offered: OfferedSnapshot,
  known: Knowledge
): 'adopt' | 'wait' | 'never' {
  const { terms, witnesses } = offered
  const author = writerOf(terms.author)
  if (!supersedes(offered, known.start) || omits(offered, known.ledger)) return 'never'
  const merged = known.merged()
  if (rankOf(merged, author) === RANK.owner) {
    // Only a forced one goes against a final order. That order decides who is senior, so only the
    // most senior owner may.
    const member = merged.seats.get(author)?.member ?? ''
    return known.keepsFinal || known.isFirst || isSenior(known.ledger.roster, member)
      ? 'adopt'
      : 'wait'
  }
  if (!known.keepsFinal) return 'wait'
  // Its author has been removed or demoted meanwhile. Honest devices that had not heard of that have
  // erased the history, so the others can only follow them.
  const hasWitness = (roster: Roster): boolean =>
    [...witnesses].some((id) => rankOf(roster, id) >= (id === author ? RANK.admin : RANK.reader))
  // When the last two members have both left, the order decides which of them is still one.
  if (hasWitness(known.ledger.roster) || hasWitness(merged)) return 'adopt'
  for (const roster of known.arriving()) if (hasWitness(roster)) return 'adopt'
  return 'wait'
}

/** Writes below this device's own snapshot cannot be carried any more, so the new one must hold them. */
function supersedes({ id, terms, end }: OfferedSnapshot, start: Knowledge['start']): boolean {
  if (!start) return true
  if (!end.frontier.holdsAll(start.end.frontier.ends)) return false
  if (!start.end.frontier.holdsAll(end.frontier.ends)) return true
  const own = start.closing.terms.volume
  return terms.volume > own || (terms.volume === own && id < toId(start.id))
}

function isSenior({ kind, members }: Roster, id: string): boolean {
  const member = members.get(id)
  if (kind === 'identity') return true
  return member !== undefined && ![...members.values()].some((other) => outranks(other, member))
}

/** Whether it claims to stand for a control entry, and lacks it. That could be its author's removal. */
function omits({ end, kept }: OfferedSnapshot, { entries }: Ledger): boolean {
  return entries.some(
    (entry) =>
      end.frontier.holds({ id: entry.writer, length: entry.length }) && !kept.has(nameOf(entry))
  )
}
