// Which of several closings of one volume holds. Each is judged alone, and they are then put in a
// total order, so that equal sets of closings give one chain.
import type { Constants, Entry } from '../../../membership/entry.js'
import { Ledger } from '../../../membership/ledger.js'
import { RANK } from '../../../membership/roles.js'
import type { Roster } from '../../../membership/roster.js'
import { isMajority } from './majority.js'

/** A closing whose archive has been checked. */
export interface Contender {
  id: string
  /** The writer that made it. */
  author: string
  hasMajority: boolean
  /** Set by `isStruck`. */
  struck: boolean
}

/** A control entry that a closing lacks, and how many entries its author had seen. */
export interface Outside {
  entry: Entry
  seen: number
}

/** The rank of a writer's member, or -1 if it has no seat. */
export function rankOf(roster: Roster, writer: string): number {
  const member = roster.members.get(roster.seats.get(writer)?.member ?? '')
  return member ? RANK[roster.powerOf(member)] : -1
}

/** Whether a writer may close a volume that it is no voter of. */
export const mayTakeOver = (roster: Roster, writer: string): boolean =>
  rankOf(roster, writer) >= RANK.admin

/** The voters who have lost their seats, if the others are a majority and can do without. */
export function oustedOf(voters: readonly string[], { facts, roster }: Ledger): string[] {
  const ousted = voters.filter((id) => facts.writers.has(id) && !roster.seats.has(id))
  const others = voters.filter((id) => !ousted.includes(id))
  return isMajority(others, voters) ? ousted : []
}

/** The voters who are not coming back: they have lost their seats, or their devices have new writers. */
export function goneOf(voters: readonly string[], { facts, roster }: Ledger): string[] {
  const latest = new Map(Array.from(roster.seats, ([writer, { device }]) => [device, writer]))
  return voters.filter((id) => {
    const owner = facts.writers.get(id)
    return owner !== undefined && latest.get(owner.device) !== id
  })
}

const byWriter = ({ entry: a }: Outside, { entry: b }: Outside): number =>
  a.writer === b.writer ? a.length - b.length : a.writer < b.writer ? -1 : 1

/** The ledger of `history`, and then of `outside` in an order that no device's own history decides. */
export function ledgerWith(
  space: Constants,
  history: readonly { entry: Entry }[],
  outside: readonly Outside[] = []
): Ledger {
  const late = outside.toSorted((a, b) => a.seen - b.seen || byWriter(a, b))
  const entries = [...history, ...late].map(({ entry }) => entry)
  return Ledger.of(space, entries)
}

export const rosterWith = (...history: Parameters<typeof ledgerWith>): Roster =>
  ledgerWith(...history).roster

/**
 * Whether the author of a closing has lost that right. `history` is the control entries up to its
 * end. `outside` is those that are held, and are neither there nor made after it.
 */
export function isStruck(
  space: Constants,
  author: string,
  history: readonly { entry: Entry }[],
  outside: readonly Outside[]
): boolean {
  return !mayTakeOver(rosterWith(space, history, outside), author)
}

/**
 * Null leaves the volume live. `start` is the roster at the volume's start. With a final parent a
 * majority is final, and nothing strikes it.
 */
export function choose<T extends Contender>(
  contenders: readonly T[],
  start: Roster,
  isParentFinal: boolean
): T | null {
  const seats = [...start.seats.keys()]
  const seatOf = ({ author }: T): number =>
    seats.includes(author) ? seats.indexOf(author) : seats.length
  const ranked = contenders
    .filter((one) => !one.struck || (isParentFinal && one.hasMajority))
    .toSorted(
      (a, b) =>
        Number(b.hasMajority) - Number(a.hasMajority) ||
        rankOf(start, b.author) - rankOf(start, a.author) ||
        seatOf(a) - seatOf(b) ||
        (a.id < b.id ? -1 : 1)
    )
  return ranked[0] ?? null
}
