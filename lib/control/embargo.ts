// A merge can put a change ahead of a removal that voids it, and the next merge can put it behind
// again. Keys cannot be taken back, so those made behind the removal wait for the order to be final.
// This decides only what a device hands out: no rule of membership reads it.
import { fromId, toId } from '../base/bytes.js'
import type { Entry } from './entry.js'
import type { Ledger } from './ledger.js'
import type { Cut } from './wire.js'

interface Admission {
  index: number
  entry: Entry
  joiner: string
  /** The writers of the host and of the invite. */
  sponsors: string[]
}

/** Whom an entry keeps out, if it is a removal that holds or an admission that does not. */
function targetOf({ steps: [step] }: Entry): string | null {
  if (step.type === 'remove') return toId(step.member)
  return step.type === 'admit' && step.card ? toId(step.card.claim.member) : null
}

/** The entries that keep someone out of a room, and that a reorder could still void. */
export function unconfirmedExits({ space, entries, roster, confirmed }: Ledger): Cut[] {
  // Devices are equals, so an order that is final says nothing about which of two is the thief.
  if (space.kind === 'identity') return []
  return entries
    .slice(confirmed)
    .filter((entry) => roster.hasDeparted(entry) && targetOf(entry) !== null)
    .map(({ writer, length }) => ({ writer: fromId(writer), length }))
}

/** The members who may not yet have a key that was made behind `exit`. */
export function barredBy(ledger: Ledger, exit: Cut): Set<string> {
  const { entries, facts, roster, confirmed } = ledger
  const writer = toId(exit.writer)
  const index = entries.findLastIndex((e) => e.writer === writer && e.length === exit.length)
  const entry = entries[index]
  const target = index >= confirmed && !roster.hasDeparted(entry) && targetOf(entry)
  if (!target) return new Set()

  // Whoever the target has let in goes out with them, and may be the target under another name.
  const barred = new Set([target])
  const [step] = entry.steps
  const cuts = step.type === 'remove' ? step.cuts : []
  const seen = new Map(cuts.map((cut) => [toId(cut.writer), cut.length]))
  const isBarred = (id: string): boolean => barred.has(facts.writers.get(id)?.member ?? '')
  const admissions = admissionsOf(ledger)
  for (const { index: at, entry: admit, joiner, sponsors } of admissions) {
    if (!roster.admissions.has(at) || admit.length <= (seen.get(admit.writer) ?? 0)) continue
    if (sponsors.some(isBarred)) barred.add(joiner)
    else if (joiner === target && at > index) return new Set()
  }
  return isOverruled(ledger, entry, admissions, barred) ? new Set() : barred
}

/** Whether a removal of its author, or of whoever let them in, undoes `entry` in any order. */
function isOverruled(
  { facts, roster }: Ledger,
  entry: Entry,
  admissions: Admission[],
  barred: Set<string>
): boolean {
  const guests = new Set<string>()
  const isOusted = (writer: string): boolean => {
    const member = facts.writers.get(writer)?.member
    if (!member || roster.seats.has(writer)) return false
    const by = roster.gone.get(member)?.by
    if (by) return by !== member && !barred.has(by)
    return roster.members.has(member) || guests.has(member)
  }
  for (const { joiner, sponsors } of admissions) if (sponsors.some(isOusted)) guests.add(joiner)
  return entry.length > (roster.cutoffs.get(entry.writer) ?? 0) && isOusted(entry.writer)
}

function admissionsOf({ entries, facts }: Ledger): Admission[] {
  return entries.flatMap((entry, index) =>
    entry.steps.flatMap((step) => {
      if (step.type !== 'admit' || !step.card) return []
      const inviter = facts.invites.get(toId(step.invite))?.writer ?? entry.writer
      const joiner = toId(step.card.claim.member)
      return [{ index, entry, joiner, sponsors: [entry.writer, inviter] }]
    })
  )
}
