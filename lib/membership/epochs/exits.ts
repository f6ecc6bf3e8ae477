// The entries that keep someone out of a room, and whom each keeps out when it has given way.
import { equals, fromId, toId } from '../../base/bytes.js'
import { targetOf } from '../apply-entry.js'
import { nameOf, ownerOf, type Entry, type Owner } from '../entry.js'
import type { Ledger } from '../ledger.js'
import type { RosterMember } from '../roster.js'
import type { Cut, OpOf } from '../steps.js'
import { crossedRemovals } from './crossed-invites.js'

interface Admission {
  index: number
  joiner: string
  /** The host, and the maker of the invite. */
  sponsors: Owner[]
}

/** Whom an entry keeps out, if it is a removal that holds or an admission that does not. */
function subjectOf({ steps: [step] }: Entry): string | null {
  if (step.type === 'remove') return toId(step.member)
  return step.type === 'admit' && step.card ? toId(step.card.claim.member) : null
}

/** What a new epoch is behind: the exits that are not final, and each member's change of keys. */
export function standingExits(ledger: Ledger): Cut[] {
  const { space, entries, roster, final } = ledger
  // Devices are equals, so an order that is final says nothing about which of two is the thief.
  if (space.kind === 'identity') return []
  const crossed = crossedRemovals(ledger, final)
  const exits = entries
    .slice(final)
    .filter((one, at) => roster.hasDeparted(one) && subjectOf(one) && !crossed.has(final + at))
  for (const member of roster.members.values()) {
    // Such keys are not given the epoch, so an embargo would keep it from their member for good.
    if (member.rekey && !roster.hasUnsafeKeys(member)) exits.push(member.rekey.entry)
  }
  return exits.map(({ writer, length }) => ({ writer: fromId(writer), length }))
}

/**
 * By name, the changes of keys that ban a device which the member's present keys do not, each with
 * that member. It happens when two devices each remove a third at once, or when the member was put
 * out meanwhile, and may return with the old keys. The member loses nothing by the embargo: their
 * devices derive both keys once they have met.
 */
export function displacedRekeys(ledger: Ledger): Map<string, string> {
  const { facts, roster } = ledger
  const displaced = new Map<string, string>()
  const cameBack = new Set<string>()
  for (const entry of facts.rekeys.toReversed()) {
    const [step] = entry.steps
    if (step.type !== 'rekey') continue
    const author = ownerOf(step.claim)
    const member = roster.members.get(author.member) ?? roster.gone.get(author.member)
    if (!member || !equals(member.recoveryKey, step.keys.recoveryKey)) continue
    if (equals(member.boxKey, step.keys.boxKey) && !member.rekey) continue
    if (!member.rekey && roster.members.has(member.id) && !hasFormerKeys(ledger, member)) continue
    const { banned = roster.banned.get(member.id), byPhrase = false } = member.rekey ?? {}
    const isLost = (id: string): boolean => !banned?.has(id) && !cameBack.has(`${member.id} ${id}`)
    // The member may never learn the keys of a thief who lost a fight. But being removed is not
    // enough to show a fight: a device may only have passed on a removal that another made.
    const out = step.banned.map((id) => toId(id))
    const remover = roster.banned.get(member.id)?.get(author.device)
    const lostFight =
      (remover !== undefined && out.includes(remover)) ||
      (byPhrase && !member.keep.has(author.device)) ||
      isBannedByPhrase(ledger, author)
    if (!lostFight && out.some(isLost)) displaced.set(nameOf(entry), member.id)
    if (step.recovered) cameBack.add(`${member.id} ${author.device}`)
  }
  return displaced
}

/** The last change of a member's keys that the phrase signed, and that took effect. */
export function lastPhraseRekey({ facts, roster }: Ledger, member: string): OpOf<'rekey'> | null {
  const last = facts.rekeys.findLast((entry) => {
    const [step] = entry.steps
    const isOwn = step.type === 'rekey' && toId(step.claim.member) === member
    return isOwn && step.recovered && roster.hasDeparted(entry)
  })?.steps[0]
  return last?.type === 'rekey' ? last : null
}

export function isBannedByPhrase(ledger: Ledger, owner: Owner): boolean {
  const rekey = ledger.roster.isBanned(owner) && lastPhraseRekey(ledger, owner.member)
  return !!rekey && rekey.banned.some((device) => toId(device) === owner.device)
}

/** Whether a member was last let in with keys that they had here before. */
function hasFormerKeys({ entries, roster }: Ledger, { boxKey }: RosterMember): boolean {
  const showsKeys = ({ steps: [step] }: Entry): boolean => {
    const { keys } = (step.type === 'admit' ? step.card : 'keys' in step ? step : null) ?? {}
    return !!keys && equals(keys.boxKey, boxKey)
  }
  const first = entries.findIndex(showsKeys)
  return entries.some((one, at) => at > first && roster.admissions.has(at) && showsKeys(one))
}

/** A closing may have another order than Autobase has confirmed, so that counts only if none can come. */
const settledOf = ({ staysOpen, confirmed, final }: Ledger): number =>
  staysOpen ? confirmed : final

/** By name, the positions of the exits that are void or crossed by an invite, and that a reorder could still restore. */
export function voidExits(ledger: Ledger, from = settledOf(ledger)): Map<string, number> {
  const { space, entries, roster } = ledger
  const exits = new Map<string, number>()
  if (space.kind === 'identity') return exits
  for (let index = from; index < entries.length; index++) {
    const entry = entries[index]
    if (subjectOf(entry) && !roster.hasDeparted(entry)) exits.set(nameOf(entry), index)
  }
  for (const index of crossedRemovals(ledger, from).keys()) exits.set(nameOf(entries[index]), index)
  return exits
}

/** Whether an epoch was made behind an exit that is void now. Only a final order settles who may have it. */
export function hasEmbargo(ledger: Ledger, from?: number): boolean {
  const exits = voidExits(ledger, from)
  const epochs = exits.size > 0 ? [...ledger.facts.epochs.values()] : []
  return epochs.some(({ behind }) => [...behind].some((name) => exits.has(name)))
}

/** The members who would be out if the void exit at `index` held, unless it has ended for good. */
export function barredBy(ledger: Ledger, index: number): Set<string> {
  const { entries, facts, roster } = ledger
  const subject = subjectOf(entries[index]) as string
  const [step] = entries[index].steps
  const cuts = step.type === 'remove' ? step.cuts : []
  const remover = step.type === 'remove' && facts.writers.get(entries[index].writer)?.member

  // Whoever the subject has let in goes out with them, and may be the subject under another name.
  const barred = new Set([subject])
  const admissions = admissionsOf(ledger)
  const crossing = crossedRemovals(ledger, index).get(index)
  for (const { index: at, joiner, sponsors } of admissions) {
    if (at === crossing) continue
    // A remover who lets them in again has ended it, though the merge has voided that too.
    const isByRemover = step.type === 'remove' && entries[at].writer === entries[index].writer
    if (isByRemover && joiner === subject && at > index) return new Set()
    if (!roster.admissions.has(at) || covers(cuts, entries[at])) continue
    // The remover may have left and be the subject's guest by now, and is still someone else.
    const isBarred = ({ member }: Owner): boolean =>
      barred.has(member) && !(member === remover && joiner === subject)
    if (sponsors.some(isBarred)) barred.add(joiner)
    else if (joiner !== subject) barred.delete(joiner)
    else if (at > index) return new Set()
  }
  return isOverruled(ledger, index, admissions, barred) ? new Set() : barred
}

function covers(cuts: Cut[], { writer, length }: Entry): boolean {
  return cuts.some((cut) => cut.length >= length && toId(cut.writer) === writer)
}

/** Whether a removal of its author, or of whoever let them in, undoes an entry in any order. */
function isOverruled(
  { entries, facts, roster }: Ledger,
  index: number,
  admissions: Admission[],
  barred: Set<string>
): boolean {
  const cutters = Array.from(roster.cutters, (at) => {
    const step = entries[at].steps[0] as OpOf<'remove' | 'rekey'>
    const member = toId(step.type === 'remove' ? step.member : step.claim.member)
    const author = facts.writers.get(entries[at].writer) as Owner
    return { at, step, member, counts: step.type === 'rekey' || !barred.has(author.member) }
  })
  const guests = new Set<string>()
  const isUndone = (at: number, owner: Owner): boolean => {
    if (guests.has(owner.member)) return true
    // Only the last word before the entry counts, since they may have come back.
    const own = cutters.filter(({ member }) => member === owner.member)
    const entered = admissions.findLast(
      (one) => one.index < at && one.joiner === owner.member && roster.admissions.has(one.index)
    )
    const since = Math.max(entered?.index ?? 0, own.findLast((one) => one.at < at)?.at ?? 0)
    return own.some(
      ({ at: cutAt, step, counts }) =>
        counts && cutAt >= since && targetOf(step)(owner) && !covers(step.cuts, entries[at])
    )
  }
  for (const { index: at, joiner, sponsors } of admissions) {
    const wasIn = roster.members.has(joiner) || roster.gone.has(joiner)
    if (!wasIn && sponsors.some((one) => isUndone(at, one))) guests.add(joiner)
  }
  return isUndone(index, facts.writers.get(entries[index].writer) as Owner)
}

function admissionsOf({ entries, facts }: Ledger): Admission[] {
  return entries.flatMap((entry, index) =>
    entry.steps.flatMap((step) => {
      if (step.type !== 'admit' || !step.card) return []
      const host = facts.writers.get(entry.writer) as Owner
      const inviter = facts.invites.get(toId(step.invite))?.owner ?? host
      return [{ index, joiner: toId(step.card.claim.member), sponsors: [host, inviter] }]
    })
  )
}
