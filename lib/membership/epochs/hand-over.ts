// A device that is out may hold the only key to writes that count. This says which keys it hands to whom.
import { toId } from '../../base/bytes.js'
import { removes, type Entry, type Owner } from '../entry.js'
import type { Ledger } from '../ledger.js'
import type { RosterMember } from '../roster.js'
import { isBannedByPhrase } from './exits.js'

/** By epoch: the members that `me` is to give it to. */
export function owedEpochs(ledger: Ledger, me: Owner): Map<string, RosterMember[]> {
  const { entries, roster } = ledger
  const isMember = roster.members.has(me.member)
  // Without the phrase, the member's new keys may be those of the thief whom the epoch was to shut out.
  if (isMember && !isBannedByPhrase(ledger, me)) return new Map()
  const own = entriesOf(ledger, me.member, isMember ? me.device : null)
  const isLeave = (entry: Entry): boolean =>
    roster.hasDeparted(entry) && entry.steps.some((step) => removes(step, me.member))
  // The other holders may be lost. So it gives a room's epoch to any member who lacks it, and after
  // a leave also the epochs that others have made.
  const isOutOfRoom = !isMember && roster.kind === 'room'
  const hasLeft = isOutOfRoom && own.some(isLeave)
  const recipients = roster.recipients()
  const members = [...roster.members.values()].filter(({ holder }) => recipients.has(holder))
  const owed = new Map<string, RosterMember[]>()
  for (const id of unwrappedOf(ledger, hasLeft ? entries : own)) {
    const lacking = members.filter((member) => !hasBox(ledger, id, member))
    if (isOutOfRoom || lacking.length === members.length) owed.set(id, lacking)
  }
  return owed
}

/** Whether this device of a member may come to owe an epoch, once the room knows that it is out. */
export function mayOweEpoch(ledger: Ledger, me: Owner): boolean {
  const { roster } = ledger
  if (!roster.members.has(me.member)) return false
  const others = [...roster.members.values()].filter(
    ({ id }) => id !== me.member || roster.isBanned(me)
  )
  return unwrappedOf(ledger, entriesOf(ledger, me.member, me.device)).some(
    (id) => !others.some((member) => hasBox(ledger, id, member))
  )
}

function entriesOf({ entries, facts }: Ledger, member: string, device: string | null): Entry[] {
  return entries.filter(({ writer }) => {
    const owner = facts.writers.get(writer)
    return owner?.member === member && (device === null || owner.device === device)
  })
}

/** The epochs that these entries have made, and that no other epoch opens. */
function unwrappedOf({ facts }: Ledger, entries: Entry[]): string[] {
  const wrapped = new Set(
    [...facts.epochs.values()].flatMap(({ wraps }) => wraps.map(({ epoch }) => toId(epoch)))
  )
  return entries
    .flatMap(({ steps }) => steps.flatMap((step) => (step.type === 'epoch' ? toId(step.id) : [])))
    .filter((id) => !wrapped.has(id))
}

const hasBox = ({ facts }: Ledger, epoch: string, { holder }: RosterMember): boolean =>
  facts.epochs.get(epoch)?.boxes.has(holder) ?? false
